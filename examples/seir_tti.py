"""Figs 2 to 5 of Sturniolo et al. (2021): what testing and tracing do to an epidemic."""

from pathlib import Path
from typing import Any

import numpy as np
from gallery import compare, heading, heat_map, panels, picture_folder, save
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

import epika

MODEL = epika.load("seir-tti")
N, BETA, C, GAMMA = (MODEL.parameters[name] for name in ("N", "beta", "c", "gamma"))
THETAS = np.linspace(0, 0.55, 25)


def figures_r(result: epika.Result, contacts: Any = C) -> NDArray[np.float64]:
    """The paper's R(t): past infections per case a day, weighted by exp(-gamma age). It is not `--rt`."""
    per_case = BETA * contacts * result["SU"] * result["IU"] / (N * (result["IU"] + result["ID"]))
    weight = np.exp(GAMMA * result.time)
    before_start = per_case[..., :1] / GAMMA
    return (before_start + cumulative_trapezoid(per_case * weight, result.time, initial=0)) / weight


def day_30(contacts: Any = C, **asked: Any) -> NDArray[np.float64]:
    return figures_r(MODEL.run(until=30, step=0.1, **asked), contacts)[..., -1]


def curves(path: Path, title: str, name: str, values: list[float], **params: float) -> dict[float, float]:
    """Draws infections and R(t) for each value, and gives the peak of the daily rows."""
    result = MODEL.run(step=0.1, params=params, sweep={name: values})
    infected = result["EU"] + result["IU"]
    figure, (top, bottom) = panels(title, 2, 1, sharex=True)
    top.plot(result.time, infected.T / 1e6, label=[f"{name} = {value:g}" for value in values])
    top.set(ylabel="unconfined infected (millions)")
    top.legend()
    bottom.plot(result.time, figures_r(result).T)
    bottom.axhline(1, color="black", linestyle=":")
    bottom.set(xlabel="day", ylabel="R(t)")
    save(figure, path)
    return dict(zip(values, infected[:, ::10].max(axis=1), strict=True))


def fig_2(folder: Path) -> None:
    thetas = [0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.55]
    peaks = curves(folder / "seir-tti-fig2.png", "Fig 2: testing alone", "theta", thetas, eta=0)
    compare("Fig 2: peak with no testing (the caption's rough figure)", 20e6, peaks[0])
    compare("Fig 2: peak at theta = 0.2 (the caption's rough figure)", 2e6, peaks[0.2])
    for theta, theirs in {0: 2.837, 0.05: 2.411, 0.2: 1.415, 0.3: 0.993}.items():
        compare(f"Fig 2: R(30) at theta = {theta}", theirs, float(day_30(params={"theta": theta, "eta": 0})))


def fig_3(folder: Path) -> None:
    contacts = np.linspace(0, 20, 25)
    r = day_30(contacts[:, None], params={"eta": 0}, sweep={"theta": THETAS, "c": contacts})
    figure, axes = panels("Fig 3: R on day 30, with testing alone", 1, 1)
    heat_map(axes, THETAS, contacts, r, "R(30)", [1, 2])
    axes.plot(THETAS, (THETAS + GAMMA) / BETA, "r--", label="theta = beta c - gamma")
    axes.set(xlabel="tests a day, theta", ylabel="contacts a day, c", ylim=(0, 20))
    axes.legend(loc="lower right")
    save(figure, folder / "seir-tti-fig3.png")


def fig_4(folder: Path) -> None:
    title, etas = "Fig 4: tracing, with a test every two weeks", [0, 0.2, 0.4, 0.6, 0.8, 1]
    peaks = curves(folder / "seir-tti-fig4.png", title, "eta", etas, theta=0.0714)
    compare(
        "Fig 4: peak at eta = 0.4 over that at 0 (the caption's rough figure)", 0.5, peaks[0.4] / peaks[0]
    )


def fig_5(folder: Path) -> None:
    etas = np.linspace(0, 1, 25)
    figure, axes = panels("Fig 5: R on day 30, with testing and tracing", 1, 1)
    heat_map(axes, THETAS, etas, day_30(sweep={"theta": THETAS, "eta": etas}), "R(30)", [1, 1.5, 2])
    axes.set(xlabel="tests a day, theta", ylabel="share of contacts traced, eta")
    save(figure, folder / "seir-tti-fig5.png")
    compare("Fig 5: R(30) at theta = 0.1429, eta = 0.4", 1.341, float(day_30(params={"eta": 0.4})))


if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    heading("Paper, or its authors' program")
    for draw in (fig_2, fig_3, fig_4, fig_5):
        draw(pictures)
