"""What the page shows beside the curves: R0, the diagram and the equations."""

import io
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from epika._builds import Build
from epika._explore.watcher import Loaded
from epika._options import timeline_of
from epika._running.plan import RunPlan
from epika._sweep import Grid, group_points
from epika._theory.analyse import COMPLEXES
from epika.backends.theory.findings import Findings
from epika.compiler.printing import Odes, reaction_lines
from epika.dsl.diagnostics import EpikaError

_MOST_REACTIONS = 300


def early_outbreak(loaded: Loaded, plan: RunPlan) -> dict[str, Any]:
    """Returns R0 and the growth rate in each scenario, or the reason why there are none."""
    rows = {name: np.array([value]) for name, value in plan.options.params.items()}
    found: list[Findings] = []
    try:
        for scenario in plan.options.scenarios:
            for _, theory, _, values in loaded.theory(timeline_of(scenario)).groups(rows, 1):
                found += theory.findings(values)
    except EpikaError as fault:
        return {"missing": fault.diagnostics[0].message}
    notes = [COMPLEXES] * loaded.builds.base.model.has_bonds
    notes += ["These use the sliders' values, and not the priors."] * bool(plan.options.draws)
    return {
        "label": "R0" if all(each.starts_at_equilibrium for each in found) else "R at the start",
        "R0": [str(each.R0) for each in found],
        "growth": [str(each.growth_rate) for each in found],
        "note": " ".join(notes),
    }


def build_of(loaded: Loaded, params: Mapping[str, float]) -> Build:
    """Returns the model as compiled with the values of those sliders that shape its network."""
    grid = Grid({name: np.array([value]) for name, value in params.items()})
    _ = loaded.builds.base.network  # This gives the error that suits a display.
    [group] = group_points(loaded.builds, grid, 1, "ssa")
    if group.fault:
        raise group.fault
    return group.build


def diagram(build: Build) -> dict[str, Any]:
    from matplotlib.figure import Figure

    from epika._output.diagram import draw_compartments

    figure, text = Figure(), io.StringIO()
    draw_compartments(build.network, figure)
    figure.savefig(text, format="svg")
    return {"svg": text.getvalue()}


def equations(build: Build) -> dict[str, Any]:
    """Returns the reactions, and the differential equations or the reason why there are none."""
    lines = list(itertools.islice(reaction_lines(build.network), _MOST_REACTIONS + 1))
    more = ["... and more: epika show MODEL reactions lists them all"] * (len(lines) > _MOST_REACTIONS)
    shown: dict[str, Any] = {"reactions": "\n".join([*lines[:_MOST_REACTIONS], *more])}
    try:
        odes = Odes(build.network)
    except EpikaError as fault:
        return shown | {"text": str(fault)}
    return shown | {"text": repr(odes), "latex": (odes._repr_latex_() or "").strip("$")}
