"""The size limits, above which Epika refuses a model or a run. docs/reference/limits.md states them."""

import contextlib
import gc
from collections.abc import Iterator

from epika.dsl.diagnostics import Code, Span, error

MODEL_BYTES = 10_000_000
DATA_BYTES = 200_000_000
DATA_CELLS = 10_000_000
NESTING = 100
SET_MEMBERS = 100_000
EXPANSIONS = 1_000_000
MODEL_EXPANSIONS = 3_000_000
TABLE_ENTRIES = 4_000_000
RULE_AGENTS = 100
STAGES = 1_000
SPECIES = 100_000
REACTIONS = 1_000_000
OVERLAPS = 20_000
COMPLEX_AGENTS = 50
COMPLEXES = 20_000
COMPLEX_FIRINGS = 200_000
COMPONENTS = 6
AGENTS = 20_000_000
LINKS = 100_000_000
DAYS_KEPT = 366
TIMELINE_ENTRIES = 20_000
TIMELINE_FIRINGS = 1_000_000
PERIODS_KEPT = 10_000
ROWS = 10_000_000
STEPS = 200_000_000
UNKNOWNS = 1_000
PARTICLE_VALUES = 100_000_000
RUNS = 100_000_000
SWEEP_VALUES = 1_000_000
THREADS = 1_024


def check(size: float, limit: int, what: str, span: Span | None = None, hint: str = "") -> None:
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e15 else f"{min(size, 1e308):.3g}"
        raise error(Code.LIMIT, f"too many {what}: {shown}, and the limit is {limit:,}", span, hint)


@contextlib.contextmanager
def gc_paused() -> Iterator[None]:
    """Pauses the garbage collector, which would spend a third of the time of compiling on live objects."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
