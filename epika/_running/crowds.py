"""The memory that individuals take. Each thread holds a whole population."""

import math
from collections.abc import Sequence

from epika._running.groups import Grid, Group, over_points
from epika.compiler.ir.expr import Expr
from epika.compiler.ir.links import Draw, Link, own_inputs
from epika.dsl import limits

_AGENT, _NUMBER, _LINK_KIND, _LINK_END = 40, 8, 12, 8  # bytes, at the least


def least_bytes(groups: Sequence[Group], grid: Grid) -> tuple[int, int]:
    """The bytes and the agents of the largest population at the start."""
    return max(_of_group(group, grid) for group in groups)


def _of_group(group: Group, grid: Grid) -> tuple[int, int]:
    model = group.build.model
    agents = sum(_largest(group, grid, init.amount) * len(init.agents) for init in model.inits)
    if agents > limits.AGENTS:
        return 0, 0  # the method refuses it, and names the line
    each = _AGENT + _NUMBER * min((len(kind.numbers) for kind in model.agent_types), default=0)
    ends = sum(_ends(group, grid, link, agents) for link in model.links)
    return int(agents * (each + _LINK_KIND * len(model.links)) + _LINK_END * ends), int(agents)


def _ends(group: Group, grid: Grid, link: Link, agents: float) -> float:
    """Of a generator's links. One among only some of the agents is not counted."""
    generator = link.generator
    if generator is None:
        return 0
    if generator.edges is not None:
        return generator.edges.size
    if len(group.build.model.agent_types) > 1 or not generator.cases or generator.cases[0][0].tests:
        return 0
    degree = generator.cases[0][1]
    if isinstance(degree, Draw) and degree.distribution == "poisson":
        degree = degree.arguments[0]
    ends = 0 if own_inputs(degree) else agents * _largest(group, grid, degree)
    return ends if ends <= 2 * limits.LINKS else 0


def _largest(group: Group, grid: Grid, expression: Expr) -> float:
    return max([0.0, *filter(math.isfinite, over_points(group, grid, expression))])
