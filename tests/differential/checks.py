"""Runs a model in each engine, and compares what comes out with the best reference that there is for it."""

import functools
import random
import re
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from conftest import force_batches, use_tables

import epika
from differential import master_equation, mean_field, statistics
from differential.generator import LARGE, MEDIUM, SMALL, random_model
from differential.kappa_generator import random_text
from differential.meaning import Meaning, NoAnswer
from differential.model import Model, operands
from support import sbml
from support.kappa_export import exported
from support.kasim import run_kasim

_RUNS = {SMALL: 1000, MEDIUM: 250, LARGE: 30}
_KASIM_RUNS, _VERY_LARGE = 100, 50_000
_ALARM, _CONFIRMED, _LARGER = 1e-3, 1e-6, 6
"""A sample is drawn again, six times as large, below the first p-value, and fails below the second.

Both allow for the number of rows and observables, so about one check in a billion fails by chance.
"""
_CURVE_ERROR = 2e-4  # as a share of an observable's peak
_LEAP_BIAS = 0.01  # likewise


class Case:
    """A model, with what several checks need of it."""

    def __init__(self, model, seed):
        self.model, self.seed, self.names = model, seed, list(model.observables)
        self.grid = {"until": float(model.until), "step": float(model.step)}
        self.loaded = self.load()

    def load(self):
        with tempfile.TemporaryDirectory() as folder:
            for name, text in self.model.files().items():
                Path(folder, name).write_text(text)
            return epika.load(Path(folder, next(iter(self.model.files()))))

    def table(self, columns):
        """The observables, along a new last axis."""
        return np.stack([columns[name] for name in self.names], axis=-1)

    def run(self, method, loaded=None, **options):
        return self.table((loaded or self.loaded).run(method, **self.grid | {"threads": 1} | options))

    @functools.cached_property
    def curves(self):
        return _or_none(mean_field.curves, self.model)

    @functools.cached_property
    def distributions(self):
        solvable = isinstance(self.model, Model) and self.model.size == SMALL
        return _or_none(master_equation.distributions, self.model) if solvable else None


def _or_none(reference, model):
    try:
        return reference(model)
    except NoAnswer:
        return None


# Comparisons. Each raises AssertionError, or returns the name of the reference that it used.


def _compare_curves(case, solve):
    if case.curves is None:
        raise NoAnswer
    found = solve()
    excess = (
        np.abs(found - case.curves)
        - _CURVE_ERROR * np.abs(case.curves).max(axis=0)
        - 1e-5 * case.model.size**0.5
    )
    row, column = np.argwhere(~(excess <= 0))[0] if not np.all(excess <= 0) else (None, None)
    assert row is None, f"{_place(case, row, column)} is {found[row, column]}, not {case.curves[row, column]}"
    return "scipy"


def _compare_samples(case, draw, runs, peer="ssa", bias=0.0, rows=None, left_out=()):
    """`draw(runs, seed)` gives [run, row, observable].

    With no master equation, the method `peer` stands in.
    """
    columns = [column for column, name in enumerate(case.names) if name not in left_out]
    cells = [(row, column) for row in rows or range(len(case.model.rows)) for column in columns]
    for attempt, (count, limit) in enumerate([(runs, _ALARM), (_LARGER * runs, _CONFIRMED)]):
        seed, found = 4 * case.seed + 2 * attempt, []
        sample = draw(count, seed)
        other = (
            None
            if case.distributions
            else case.run(peer, runs=max(count, _RUNS[case.model.size]), seed=seed + 1)
        )
        for row, column in cells:
            ours = sample[:, row, column]
            if case.distributions:
                chances, values = case.distributions[row]
                p = statistics.against_distribution(ours, values[:, column], chances, 1e-5)
                expected = chances @ values[:, column]
            else:
                slack = 1e-5 + bias * np.abs(other[:, :, column].mean(axis=0)).max()
                p = statistics.against_sample(ours, other[:, row, column], slack)
                expected = other[:, row, column].mean()
            found.append((p * len(cells), row, column, ours.mean(), expected))
        p, row, column, mean, expected = min(found)
        reference = "the master equation" if case.distributions else peer
        if p >= limit:
            return reference
    raise AssertionError(
        f"{_place(case, row, column)} has mean {mean:g}, and {expected:g} by {reference} (p = {p:.1g})"
    )


def _place(case, row, column):
    return f"{case.names[column]}({case.model.rows[row]})"


# Engines


def _method(method, case, loaded=None):
    if method == "ode":
        return _compare_curves(case, lambda: case.run("ode", loaded, tolerance=1e-8))
    return _compare_samples(
        case,
        lambda runs, seed: case.run(method, loaded, runs=runs, seed=seed),
        _RUNS[case.model.size],
        peer="agents" if method == "ssa" and not loaded else "ssa",
        bias=_LEAP_BIAS if method == "leap" else 0,
    )


def _patched(change, check, method, case):
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        return check(method, case, case.load())


def _paths(method, case, loaded=None):
    """Pauses, the output step, the threads and the number of runs change no path."""
    if method == "ode" and case.curves is None:
        raise NoAnswer
    loaded, choices = loaded or case.loaded, random.Random(case.seed)
    options = {} if method == "ode" else {"runs": 20, "seed": case.seed}
    whole, step = case.run(method, loaded, **options), case.grid["step"]
    simulation = loaded.simulation(method, until=case.grid["until"], **options)
    pauses = sorted(
        {choices.uniform(0, case.grid["until"]), *map(float, choices.sample(_moments(case)[:-1], 3))}
    )
    pieces = [case.table(simulation.advance(pause, step=step)) for pause in (*pauses, None)]
    others = {
        f"pausing at {pauses}": np.concatenate(pieces, axis=-2).reshape(whole.shape),
        "a third of the step": case.run(method, loaded, step=step / 3, **options)[..., ::3, :],
        "a second thread": case.run(method, loaded, threads=2, **options),
    }
    if options:
        others["running only two"] = np.concatenate(
            [case.run(method, loaded, runs=2, seed=case.seed), whole[2:]]
        )
    for change, found in others.items():
        assert np.allclose(found, whole, rtol=1e-11, atol=1e-11), f"{change} changes a path"
    return "itself"


def _moments(case):
    return Meaning(case.model).moments


def _python(case):
    def solve():
        module = {"__name__": __name__}
        exec(case.loaded.export("python"), module)
        return case.table(module["simulate"](**case.grid, tolerance=1e-9))

    return _compare_curves(case, solve)


def _sbml(case):
    def solve():
        text = case.loaded.export("sbml")
        runner = sbml.runner(text)
        runner.integrator.maximum_time_step = 0.01  # so that it sees a condition that holds only briefly
        return sbml.in_roadrunner(text, map(float, case.model.rows), case.names, runner).T

    return _compare_curves(case, solve)


def _export(case):
    """What the export approximates is too small to show in these samples."""
    try:
        return exported(case.loaded, case.grid["until"])[0]
    except epika.EpikaError as refusal:
        if refusal.code != "E302":
            raise
        raise NoAnswer from refusal


def _in_kasim(case, text, rows, peer):
    def draw(runs, seed):
        return case.table(run_kasim(text, **case.grid, runs=runs, first_seed=1 + 1000 * seed))

    lagging = re.findall(r"// Line \d+: '(\w+)' changes with time", text)
    return _compare_samples(case, draw, _KASIM_RUNS, peer, rows=rows, left_out=lagging)


def _kappa(case):
    # KaSim shows the state before an alarm that falls on a row, and writes no rows after a stop.
    delays = [0, *(entry.delay for entry in case.model.timeline if entry.delay)]
    changes = {time + delay for time in (0, *Meaning(case.model).changes) for delay in delays}
    rows = [row for row, time in enumerate(case.model.rows) if time not in changes]
    if not rows or case.model.size == LARGE or operands(case.model.timeline, "stop"):
        raise NoAnswer
    return _in_kasim(case, _export(case), rows, "ssa")


def _read_back(method, case):
    """Epika runs the exported text as a `.ka` file, which means what it means in KaSim."""
    return _method(method, case, epika.parse(_export(case), name="exported.ka"))


# Engines for a model in Kappa's notation, all of which are held to `agents`


def _text_in_kasim(case):
    try:
        return _in_kasim(case, case.model.text, [1, 2], "agents")
    except pytest.importorskip("kappy").KappaError as refusal:
        if "Ambiguous rule in modif" not in str(refusal):  # an effect with several kinds of partner
            raise
        raise NoAnswer from refusal


def _export_in_kasim(case):
    return _in_kasim(case, _export(case), [1, 2], "agents")


def _in_the_limit(method, case):
    """In a large population, `ode` and `leap` give the mean of `ssa`."""
    large = Case(random_text(case.seed, Path(case.model.name).suffix, _VERY_LARGE), case.seed)
    if method == "ode" and re.search("@ INF.*%(mod|timeline)", large.model.text, re.DOTALL):
        raise NoAnswer  # Under `ode`, instant rules act before and between the actions of one moment.
    try:
        found = large.run("ode") if method == "ode" else large.run(method, runs=20, seed=1).mean(axis=0)
    except epika.EpikaError as refusal:
        if refusal.code != "E302":
            raise
        raise NoAnswer from refusal
    sample = large.run("ssa", runs=20, seed=case.seed)
    mean, error = sample.mean(axis=0), sample.std(axis=0, ddof=1) / len(sample) ** 0.5
    slack = np.where([name == "K" for name in large.names], 1e-6, 0.002 * _VERY_LARGE)
    for row, column in np.argwhere(~(np.abs(found - mean) <= 8 * error + slack)):
        raise AssertionError(
            f"{_place(large, row, column)} is {found[row, column]:g}, not {mean[row, column]:g}"
        )
    return "ssa"


_METHODS, _TABULATED = ("ode", "ssa", "leap", "agents"), ("ode", "ssa")
CHECKS = {
    **{method: functools.partial(_method, method) for method in _METHODS},
    **{f"{method}-tables": functools.partial(_patched, use_tables, _method, method) for method in _TABULATED},
    **{f"{method}-paths": functools.partial(_paths, method) for method in _METHODS},
    **{
        f"{method}-tables-paths": functools.partial(_patched, use_tables, _paths, method)
        for method in _TABULATED
    },
    "ssa-batches": functools.partial(_patched, force_batches, _method, "ssa"),
    "ssa-batches-paths": functools.partial(_patched, force_batches, _paths, "ssa"),
    "python": _python,
    "sbml": _sbml,
    "kappa": _kappa,
    "kappa-back": functools.partial(_read_back, "ssa"),
}
_TEXT_CHECKS = {
    "ssa": functools.partial(_method, "ssa"),
    "ode": functools.partial(_in_the_limit, "ode"),
    "leap": functools.partial(_in_the_limit, "leap"),
    "kappa": _export_in_kasim,
}
KINDS = {
    "plain": (random_model, CHECKS),
    "epi": (functools.partial(random_text, suffix=".epi"), _TEXT_CHECKS),
    "ka": (functools.partial(random_text, suffix=".ka"), _TEXT_CHECKS | {"kasim": _text_in_kasim}),
}
"""For each kind of random model, its generator and its checks."""


def check(seed, engines=None, model=None, kind="plain"):
    """Returns a report of the failures, empty if there are none, and a count of each engine's reference."""
    generate, checks = KINDS[kind]
    model, failures, used = model or generate(seed), defaultdict(list), Counter()
    with warnings.catch_warnings(action="ignore", category=epika.EpikaWarning):
        load = functools.cache(lambda: Case(model, seed))
        for engine in engines or checks:
            try:
                used[engine, checks[engine](load())] += 1
            except NoAnswer:
                used[engine, "nothing"] += 1
            except Exception as fault:
                failures[f"{type(fault).__name__}: {fault}".splitlines()[0]].append(engine)
    lines = [f"seed {seed}, {' '.join(names)}: {message}" for message, names in failures.items()]
    files = [f"--- {name}\n{text}" for name, text in model.files().items()]
    return "\n".join([*lines, f"The output step is {model.step}.", *files]) if failures else "", used
