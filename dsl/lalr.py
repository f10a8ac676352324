"""An LALR driver that runs Lark's parse tables one token at a time, and builds each node as it is reduced.

Lark's own driver would keep a whole parse tree with positions, which doubles the time on long files.
The tables are not part of Lark's public interface, so pyproject.toml caps its version.
"""

import contextlib
import functools
import hashlib
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lark
from lark.grammar import Rule
from lark.parsers.lalr_analysis import Shift

from epika.dsl.cache import cache_folder, discard, mark_used, scratch_folder

END = "$END"
_OPTIONS = {"parser": "lalr", "lexer": "basic"}

Build = Callable[[str, int, int, list[Any]], Any]
"""Makes a node from a grammar rule's name, its start and end in the text, and its parts."""


@functools.cache
def _grammar() -> lark.Lark:
    """Load the grammar. Its tables are cached, since they take longer to build than most runs take."""
    text = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(f"{lark.__version__}{_OPTIONS}{text}".encode()).hexdigest()[:24]
    path = cache_folder() / f"grammar-{key}"
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            mark_used(path)
            return lark.Lark.load(io.BytesIO(content[32:]))
    grammar = lark.Lark(text, **_OPTIONS)
    saved = io.BytesIO()
    grammar.save(saved)
    with contextlib.suppress(OSError), scratch_folder() as scratch:
        partial = scratch / "grammar"
        partial.write_bytes(hashlib.sha256(saved.getvalue()).digest() + saved.getvalue())
        discard(path)
        partial.replace(path)
    return grammar


class _Reduction:
    """A reduce action. A unit reduction (`is_unit`) passes its only part on without building a node."""

    def __init__(self, rule: Rule, callback: Callable[[list[Any]], Any]) -> None:
        self.origin, self.size, self.callback = str(rule.origin.name), len(rule.expansion), callback
        alone = self.size == 1 and not rule.expansion[0].is_term and not rule.alias
        self.is_unit = alone and rule.options.expand1 and not rule.expansion[0].name.startswith("_")


@functools.cache
def _table() -> tuple[int, dict[int, dict[str, Any]]]:
    """Return the start state, and for each state and symbol the state to shift to or a `_Reduction`."""
    tables: Any = _grammar().parse_interactive("").parser_state.parse_conf
    reductions = {rule: _Reduction(rule, tables.callbacks[rule]) for rule in _grammar().rules}
    return tables.start_state, {
        state: {str(name): to if kind is Shift else reductions[to] for name, (kind, to) in row.items()}
        for state, row in tables.states.items()
    }


@functools.cache
def literal_terminals() -> dict[str, str]:
    """Map each quoted word in the grammar to the name of its terminal."""
    return {terminal.pattern.value: terminal.name for terminal in _grammar().terminals}


class LalrDriver:
    """The parser's stacks. `statements` holds each top-level node as soon as it is complete."""

    def __init__(self, build: Build) -> None:
        first, self._table = _table()
        self._build = build
        self._states = [first]
        self._values: list[Any] = []
        self._starts: list[int] = []
        self._end = 0
        self.statements: list[Any] = []

    def is_deeper_than(self, levels: int) -> bool:
        """Whether more than `levels` parentheses, or operators and functions, are still open."""
        if len(self._values) <= levels:
            return False
        waiting = [value for value in self._values if isinstance(value, lark.Token) and value != ","]
        opened = sum(token == "(" for token in waiting)
        return max(opened, len(waiting) - opened) > levels

    def accepts(self, terminal: str) -> bool:
        """Whether the terminal can be shifted next. LALR may reduce before an error, so simulate that."""
        table, states = self._table, self._states
        top, below = states[-1], len(states) - 1
        while isinstance(action := table[top].get(terminal), _Reduction):
            if action.origin == "start":
                return terminal == END
            below -= action.size - 1
            top = table[states[below - 1]][action.origin]
        return action is not None

    def feed(self, terminal: str, value: str = "", start: int = 0, end: int = 0) -> None:
        """Reduce as needed and shift the token, which the driver must accept. `END` completes the parse."""
        while isinstance(action := self._table[self._states[-1]][terminal], _Reduction):
            self._reduce(action)
            if action.origin == "start":
                return
        self._states.append(action)
        self._values.append(lark.Token(terminal, value, start, end_pos=end))
        self._starts.append(start)
        self._end = end

    def _reduce(self, action: _Reduction) -> None:
        states, values, starts = self._states, self._values, self._starts
        if action.is_unit:
            states[-1] = self._table[states[-2]][action.origin]
            return
        first = len(values) - action.size
        start = starts[first] if action.size else self._end
        if action.origin == "_statement":
            self.statements.append(values[first])
        made = action.callback(values[first:])
        if isinstance(made, lark.Tree) and not made.data.startswith("_"):
            made = self._build(made.data, start, self._end, made.children)
        values[first:], starts[first:] = [made], [start]
        states[first + 1 :] = [self._table[states[first]][action.origin]]
