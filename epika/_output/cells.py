"""A result as its displays see it: a list of cells, each a scenario at one point of the sweep."""

import math

import numpy as np

from epika._result import Result
from epika._running.summary import summarise
from epika.compiler.ir.arrays import Floats


def shape_of(result: Result) -> tuple[int, ...]:
    return (len(result.scenarios), *map(len, result.sweep.values()))


def _samples(result: Result, name: str) -> Floats:
    """By cell, run or statistic, and time."""
    return result[name].reshape(math.prod(shape_of(result)), -1, len(result.time))


def means(result: Result, name: str) -> Floats:
    """By cell and time."""
    samples = _samples(result, name)
    with np.errstate(all="ignore"):
        return samples[:, 0] if result.statistics or result.runs == 1 else samples.mean(axis=1)


def statistics(result: Result, name: str, cell: int) -> Floats:
    """By statistic and time."""
    samples = _samples(result, name)[cell]
    return samples if result.statistics else summarise(samples.T.copy())


def labels(result: Result, cell: int) -> list[str]:
    """The scenario if there are several, and `name = value` for each swept name."""
    scenario, *places = np.unravel_index(cell, shape_of(result))
    swept = [
        f"{name} = {axis[place]:g}" for (name, axis), place in zip(result.sweep.items(), places, strict=True)
    ]
    return [result.scenarios[scenario], *swept] if len(result.scenarios) > 1 else swept
