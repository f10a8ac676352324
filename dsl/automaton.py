"""Runs Lark's LALR tables one token at a time, and makes each node as soon as its last token is in.

Lark's own driver would keep a whole parse tree with positions, which doubles the time on long files.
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

from epika.dsl.cache import cache_folder, discard, scratch_folder

END = "$END"
_OPTIONS = {"parser": "lalr", "lexer": "basic"}

Build = Callable[[str, int, int, list[Any]], Any]
"""From a grammar rule's name, its start and end in the text, and its parts, to a node."""


@functools.cache
def _grammar() -> lark.Lark:
    """The LALR tables take longer to build than most models take to run, so they are cached."""
    text = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(f"{lark.__version__}{_OPTIONS}{text}".encode()).hexdigest()[:24]
    path = cache_folder() / f"grammar-{key}"
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return lark.Lark.load(io.BytesIO(content[32:]))
    grammar = lark.Lark(text, **_OPTIONS)
    saved = io.BytesIO()
    grammar.save(saved)
    with contextlib.suppress(OSError), scratch_folder() as scratch:
        draft = scratch / "grammar"
        draft.write_bytes(hashlib.sha256(saved.getvalue()).digest() + saved.getvalue())
        discard(path)
        draft.replace(path)
    return grammar


class _Reduction:
    """A rule of the grammar. One that `passes` hands on its only part as it is."""

    def __init__(self, rule: Rule, callback: Callable[[list[Any]], Any]) -> None:
        self.origin, self.size, self.callback = str(rule.origin.name), len(rule.expansion), callback
        alone = self.size == 1 and not rule.expansion[0].is_term and not rule.alias
        self.passes = alone and rule.options.expand1 and not rule.expansion[0].name.startswith("_")


@functools.cache
def _table() -> tuple[int, dict[int, dict[str, Any]]]:
    """The first state, and for each state and symbol the next state or a `_Reduction`."""
    tables: Any = _grammar().parse_interactive("").parser_state.parse_conf
    reductions = {rule: _Reduction(rule, tables.callbacks[rule]) for rule in _grammar().rules}
    return tables.start_state, {
        state: {str(name): to if action is Shift else reductions[to] for name, (action, to) in steps.items()}
        for state, steps in tables.states.items()
    }


@functools.cache
def literals() -> dict[str, str]:
    """The terminal of each quoted word in the grammar."""
    return {terminal.pattern.value: terminal.name for terminal in _grammar().terminals}


class Automaton:
    def __init__(self, build: Build) -> None:
        first, self._table = _table()
        self._build = build
        self._states = [first]
        self._values: list[Any] = []
        self._starts: list[int] = []
        self._end = 0

    def is_deeper_than(self, levels: int) -> bool:
        """Whether more parentheses than that are open, or more operators and functions await their end."""
        if len(self._values) <= levels:
            return False
        waiting = [value for value in self._values if isinstance(value, lark.Token) and value != ","]
        opened = sum(token == "(" for token in waiting)
        return max(opened, len(waiting) - opened) > levels

    def takes(self, terminal: str) -> bool:
        """Whether the terminal can come next. The table alone can promise too much."""
        table, states = self._table, self._states
        top, below = states[-1], len(states) - 1
        while isinstance(step := table[top].get(terminal), _Reduction):
            if step.origin == "start":
                return terminal == END
            below -= step.size - 1
            top = table[states[below - 1]][step.origin]
        return step is not None

    def feed(self, terminal: str, value: str, start: int, end: int) -> None:
        """The terminal must be one that it `takes`."""
        while isinstance(step := self._table[self._states[-1]][terminal], _Reduction):
            self._reduce(step)
        self._states.append(step)
        self._values.append(lark.Token(terminal, value, start, end_pos=end))
        self._starts.append(start)
        self._end = end

    def finish(self) -> Any:
        while True:
            step = self._table[self._states[-1]][END]
            self._reduce(step)
            if step.origin == "start":
                return self._values[0]

    def _reduce(self, step: _Reduction) -> None:
        states, values, starts = self._states, self._values, self._starts
        if step.passes:
            states[-1] = self._table[states[-2]][step.origin]
            return
        first = len(values) - step.size
        start = starts[first] if step.size else self._end
        made = step.callback(values[first:])
        if isinstance(made, lark.Tree) and not made.data.startswith("_"):
            made = self._build(made.data, start, self._end, made.children)
        values[first:], starts[first:] = [made], [start]
        states[first + 1 :] = [self._table[states[first]][step.origin]]
