"""Offers the words that can stand at the cursor.

Inside an agent or an index, the open brackets decide, since they still do after a syntax error. Elsewhere
the parser says whether an expression, an agent, a keyword or some other name can come next.
"""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from lsprotocol import types

from epika._lsp.document import Document
from epika._lsp.model import Model, describe
from epika._lsp.outline import KINDS
from epika.compiler.front import Symbol
from epika.compiler.printing.text import written
from epika.dsl import words
from epika.dsl.builder import Builder
from epika.dsl.diagnostics import EpikaError, Report
from epika.dsl.lalr import LalrDriver, literal_terminals
from epika.dsl.lexer import Lexer

TRIGGER_CHARACTERS = ("%", "$", "(", "{", "[", "/", "'")

_NAME = r"(?:[^\W\d][\w~]*|'[^'\n]*')"
_MARK = re.compile(
    rf"""(?P<statement>%\w+:|^'[^'\n]+'[ \t]+(?=[\w:]+\(|on\b))|(?P<name>{_NAME})?[ \t]*(?P<open>[(\[{{])"""
    rf"""|(?P<close>[)\]}}])|(?P<rate>@)|{_NAME}|"[^"\n]*\"""",
    re.MULTILINE,
)
_BOUND = re.compile(rf"\{{\s*=\s*({_NAME})|(?:\bfor|[\[,])\s*({_NAME})\s+in\b")
_VALUES = ("variable", "observable", "table", "series")
_UNASKED = ("declaration", "effect", "site", "state", "member", "rule")


class _Bracket(NamedTuple):
    sign: str
    name: str
    """The name just before it, if any."""
    end: int


_Offer = Symbol | tuple[str, str]
"""A symbol, or any other word with what it is."""


def completions(
    model: Model, document: Document, offset: int, unasked: bool = False
) -> list[types.CompletionItem]:
    """If the user only typed a trigger character, a list must not open where Enter or a number may follow."""
    text = document.plain
    line = text[text.rfind("\n", 0, offset) + 1 : offset]
    outside_quotes = words.QUOTED.sub(lambda found: "\0" * len(found[0]), line)
    if '"' in outside_quotes or _in_comment(document, offset):
        return []
    typed = re.search(r"'[^']*$|[%$]?(?<!\w)\w*$", outside_quotes)
    assert typed is not None
    start, quoted = offset - len(typed[0]), typed[0].startswith("'")
    if typed[0][:1].isdigit():
        return []
    closing = re.compile(r"[\w ]*'(?!\w)" if quoted else ":?" if typed[0][:1] == "%" else "").match(
        text, offset
    )
    replaced = document.range(start, closing.end() if closing else offset)
    items: dict[str, types.CompletionItem] = {}
    for offer in _Cursor(model, document, start).offers(typed[0]):
        if unasked and (offer.kind if isinstance(offer, Symbol) else offer[1]) not in _UNASKED:
            continue
        if isinstance(offer, Symbol):
            name, detail, kind = offer.name, describe(offer), KINDS.get(offer.kind, "Variable")
            if offer.definition.start == start + quoted and model.place(offer.definition)[0] is document:
                continue
            is_number = offer.owner is not None and name.isdecimal()
            new = f"'{name}'" if quoted or offer.kind == "rule" else name if is_number else written(name)
        elif quoted:
            continue
        else:
            name, detail = offer
            new, kind = name, {"function": "Function", "bound name": "Variable"}.get(detail, "Keyword")
        item = types.CompletionItem(
            name,
            kind=types.CompletionItemKind[kind],
            detail=detail,
            documentation=getattr(offer, "comment", "") or None,
            sort_text=f"{len(items):06}",
            filter_text=new if quoted else name,
            text_edit=types.TextEdit(replaced, new),
        )
        items.setdefault(new, item)
    return list(items.values())


def _in_comment(document: Document, offset: int) -> bool:
    source = document.source
    return offset > len(words.plain_text(source)) or any(
        each.start < offset < each.end + (source.text[each.start + 1] == "/")
        for each in words.comments(source)
    )


class _Cursor:
    """The surroundings of the word that starts at `start`."""

    def __init__(self, model: Model, document: Document, start: int) -> None:
        self._model, self._document, self._text = model, document, document.plain[:start]
        self._open: list[_Bracket] = []
        self._start, self._keyword = 0, ""
        """Where the latest declaration or named rule starts, and its keyword if it is a declaration."""
        for mark in _MARK.finditer(self._text):
            if mark["statement"] and (mark[0][0] == "%" or self._keyword not in ("%timeline:", "%scenario:")):
                self._open, self._start = [], mark.start()
                self._keyword = mark[0] if mark[0][0] == "%" else ""
            elif mark["open"]:
                self._open.append(_Bracket(mark["open"], (mark["name"] or "").strip("'"), mark.end()))
            elif mark["rate"]:  # It stands in no bracket, so any that is open was left so by mistake.
                self._open = []
            elif mark["close"]:
                del self._open[-1:]
                if not self._open and self._keyword in ("%agent:", "%timeline:", "%scenario:", "%set:"):
                    self._keyword = ""
        self._before = self._text[self._start :].rstrip()

    def offers(self, typed: str) -> Iterable[_Offer]:
        if typed[:1] == "%":
            return [(word, "declaration") for word in literal_terminals() if word[0] == "%"]
        if typed[:1] == "$":
            return [(word, "effect") for word in literal_terminals() if word[0] == "$"]
        if self._keyword == "%agent:":
            return self._of("set") if self._open and self._before.endswith(":") else []
        if re.search(r"\)\s*[-+/]$", self._text[-40:]) and self._text[-2].isspace() and self._of("link"):
            return self._of("link")
        if re.search(r"\bin$", self._before[-10:]):
            return self._of("link" if self._keyword == "%init:" and not self._open else "set")
        inside = self._inside_brackets() if self._open else None
        return self._by_grammar() if inside is None else inside

    def _inside_brackets(self) -> Iterable[_Offer] | None:
        last, outer = self._open[-1], self._open[-2] if len(self._open) > 1 else None
        inside = self._text[last.end :]
        if last.sign == "(":
            if last.name in words.FIRINGS and not inside.strip():
                return self._of("rule")
            if agent := self._find(last.name, "agent"):
                taken = re.findall(_NAME, re.sub(r"\{[^{}]*\}|\[[^\[\]]*\]", " ", inside))
                return [site for site in agent.children.values() if written(site.name) not in taken]
            if last.name == "since":
                sites = (site for each in self._of("agent") for site in each.children.values())
                return [*sites, *self._of("link")]
            return None
        if outer and outer.sign == "(" and (agent := self._find(outer.name, "agent")):
            if last.sign == "[":
                partners = self._of("agent")
                if site := re.search(rf"({_NAME})\.$", inside):
                    return [each for each in partners if site[1] in each.children]
                return [] if not inside.strip() else [s for each in partners for s in each.children.values()]
            states = agent.children[last.name].children.values() if last.name in agent.children else ()
            if ":" in inside.rpartition(",")[2]:  # the weight of an outcome
                return self._expression()
            return [*states, *self._values()] if re.search(r"[=<>]\s*$", inside) else list(states)
        if last.sign == "[":
            if indexed := self._find(last.name, *_VALUES, "token"):
                if self._keyword == "%table:" and len(self._open) == 1 and "]" not in self._before:
                    return self._of("set")
                place = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", inside).count(",")
                members = (
                    each for labels in indexed.dimensions[place : place + 1] for each in labels.values()
                )
                return [*members, *self._values()]
            if not last.name or not self._text[last.end - 2].strip():
                return [(word, "Kappa's word") for word in (*words.BRACKETED, "not", "mod")]
        return None

    def _by_grammar(self) -> Iterator[_Offer]:
        accepts, literals = self._parse(), literal_terminals()
        if accepts is None:
            yield from (*self._of("agent", "token"), *self._expression())
            return
        if accepts(literals["any"]):
            yield from self._of("agent")
        if accepts("DATE"):
            if re.search(r"(?:[<>]|[=!<>]=)$", self._before[-2:]):
                yield from self._of("member", "state")
            yield from self._expression()
        elif accepts("NAME"):
            yield from self._other_names(accepts(literals["any"]))
        elif accepts("LABEL"):
            yield from self._of("rule")
        yield from ((word, "keyword") for word, each in literals.items() if word.isalpha() and accepts(each))

    def _other_names(self, starts_pattern: bool) -> list[Symbol]:
        """Lists the names for a place where the grammar takes a name, but no expression."""
        before, statement = self._before, self._text[self._start :].partition("\n")[2]
        if starts_pattern:
            counted = before.endswith("|") or (self._keyword == "%init:" and not statement)
            return self._of("token") if counted else []
        if before.endswith(("%prior:", "$UPDATE")) or self._keyword in ("%timeline:", "%scenario:"):
            return [] if before == "%scenario:" else self._of("variable")
        if self._keyword == "%links:" and before != self._keyword:
            return self._of("agent" if self._open or before.endswith("among") else "link")
        return [] if before == self._keyword or self._open else self._of("token")

    def _parse(self) -> Callable[[str], bool] | None:
        """Parses up to the cursor, and returns a test of what may follow, or None if this line is broken."""
        source, text, start = self._document.source, self._text, self._start
        declared = words.Declared.find(each.plain for each in self._model.documents)
        while True:
            driver = LalrDriver(Builder(source, Report()).build)
            lexer = Lexer(source, text, declared, literal_terminals(), driver.accepts)
            with contextlib.suppress(EpikaError):
                for lexeme in lexer.scan(start):
                    if not driver.accepts(lexeme[0]):
                        break
                    driver.feed(*lexeme)
                else:
                    return driver.accepts
            failed = text.rfind("\n", 0, lexer.position) + 1
            start = failed if failed > start else text.find("\n", start) + 1
            if not start:
                return None

    def _of(self, *kinds: str) -> list[Symbol]:
        return [each for each in self._model.symbols if each.kind in kinds]

    def _find(self, name: str, *kinds: str) -> Symbol | None:
        return next((each for each in self._of(*kinds) if each.name == name), None)

    def _values(self) -> list[_Offer]:
        bound = ("".join(groups) for groups in _BOUND.findall(self._text, self._start))
        outcomes = self._of("outcome") if self._keyword == "%outcome:" else []
        return [*((name, "bound name") for name in bound), *self._of(*_VALUES), *outcomes]

    def _expression(self) -> list[_Offer]:
        functions = sorted({*words.FUNCTIONS, *words.FUNCTIONS_OF.get(self._keyword, ())})
        return [*self._values(), *((name, "function") for name in functions)]
