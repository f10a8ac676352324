"""Figs 5 and 6 of Zhang and Britton (2021): reproduction numbers, derived from the rules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gallery import compare, heading, heat_map, panels, picture_folder, save
from matplotlib.axes import Axes

import epika

MODEL = epika.load("sir-tt")
TRACED = np.linspace(0, 1, 21)
SCREENED = np.linspace(0, 0.5, 21)


def individual_r(analysis: Any) -> Any:
    """A component's members infect all of it but its first, and the first of each one that it starts."""
    joined = analysis.firings["join"]
    return (joined + analysis.R0) / (joined + 1)


def maps(pair: Sequence[Axes], gamma: float, nu: float) -> None:
    deltas = SCREENED / (1 - SCREENED) * (gamma + nu)
    analysis = MODEL.analyze(params={"gamma": gamma, "nu": nu}, sweep={"delta": deltas, "p": TRACED})
    cut_off = analysis.firings["overflow"] > 0.01  # there the largest size K would shape the answer
    shown = [
        ("component R, shown up to 6", np.minimum(analysis.R0, 6), [1.0]),
        ("individual R", individual_r(analysis), [1, 1.5, 2, 2.5]),
    ]
    for axes, (name, values, lines) in zip(pair, shown, strict=True):
        heat_map(axes, SCREENED, TRACED, np.ma.masked_where(cut_off, values), name, lines)
        axes.set(xlabel="delta / (delta + nu + gamma)", ylabel="chance of tracing, p", facecolor="lightgrey")
        axes.set_title(f"gamma = {gamma:.3g}, nu = {nu:.3g}", fontsize="medium")


if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    heading()
    for beta, theirs in {0.40: 0.75, 0.50: 1.00, 0.59: 1.25, 0.67: 1.50}.items():
        compare(f"Fig 3: component R at beta = {beta:.2f}", theirs, MODEL.analyze(params={"beta": beta}).R0)
    compare("Table 2, limit: share minor", 0.6667, MODEL.analyze().extinction_probability)
    compare("Equation 11: individual R at gamma = 0", 1.5, individual_r(MODEL.analyze(params={"gamma": 0})))

    figure, row = panels("Fig 5: screening and tracing", 1, 2)
    maps(row, gamma=0.25, nu=0)
    save(figure, pictures / "sir-tt-fig5.png")

    figure, rows = panels("Fig 6: the same, with self-reporting", 2, 2)
    maps(rows[0], gamma=1 / 12, nu=1 / 6)
    maps(rows[1], gamma=0.2, nu=0.05)
    save(figure, pictures / "sir-tt-fig6.png")
