"""Figs 2 to 4 and Table 2 of Zhang and Britton (2021): simulated outbreaks under test and trace."""

from pathlib import Path

import numpy as np
from gallery import compare, heading, panels, picture_folder, save

import epika

MODEL = epika.load("sir-tt")
RUNS = 10_000
TABLE_2 = {1000: (0.6803, 0.5698, 0.0873), 5000: (0.6707, 0.5786, 0.0323), 10000: (0.6622, 0.5793, 0.0224)}


def final_sizes(params: dict[str, float], **sweep: list[float]) -> epika.Result:
    return MODEL.run("ssa", runs=RUNS, seed=1, until=400, step=400, observe="R", params=params, sweep=sweep)


def fig_2(folder: Path) -> None:
    figure, rows = panels(f"Fig 2: final sizes of {RUNS:,} outbreaks from one case", 3, 2, sharex="col")
    sizes = final_sizes({}, N=list(TABLE_2))["R"][..., -1]
    for (people, theirs), size, (every, zoomed) in zip(TABLE_2.items(), sizes, rows, strict=True):
        share = size / people
        major = share[share > 0.1]
        every.hist(share, bins=50, range=(0, 1))
        every.set(title=f"N = {people:,}", ylabel="runs")
        zoomed.hist(major, bins=70, range=(0.1, 0.8))
        zoomed.set(title=f"N = {people:,}, major outbreaks")
        ours = {
            "share minor": 1 - len(major) / RUNS,
            "mean major": major.mean(),
            "sd major": major.std(ddof=1),
        }
        for (name, value), printed in zip(ours.items(), theirs, strict=True):
            compare(f"Table 2, N = {people:,}: {name}", printed, value)
    figure.supxlabel("share ever infected", fontsize="medium")
    save(figure, folder / "sir-tt-fig2.png")
    compare("Table 2, limit: mean major", 0.5790, MODEL.run("ode")["R"][-1] / MODEL.parameters["N"])


def fig_3(folder: Path) -> None:
    betas = [0.40, 0.50, 0.59, 0.67]
    figure, grid = panels("Fig 3: final sizes on either side of the threshold, N = 5,000", 2, 2, sharex=True)
    for beta, size, axes in zip(betas, final_sizes({"N": 5000}, beta=betas)["R"], grid.flat, strict=True):
        axes.hist(size[:, -1], bins=60, range=(0, 3300), log=True)
        axes.set(title=f"beta = {beta:.2f}", ylabel="runs", ylim=(0.7, 1.5 * RUNS))
    figure.supxlabel("people ever infected", fontsize="medium")
    save(figure, folder / "sir-tt-fig3.png")


def fig_4(folder: Path) -> None:
    figure, row = panels("Fig 4: the share infectious, from 1% at the start", 1, 3, sharey=True)
    for people, axes in zip(TABLE_2, row, strict=True):
        start = {"N": people, "I0": people / 100}
        limit = MODEL.run("ode", until=40, step=0.2, params=start)
        runs = MODEL.run("ssa", until=40, step=0.2, params=start, runs=10, seed=1)["I"] / people
        axes.plot(limit.time, runs[0], "k", linewidth=0.8, label="one run")
        axes.plot(limit.time, np.mean(runs, axis=0), "b", label="mean of ten")
        axes.plot(limit.time, limit["I"] / people, "r", label="ODE")
        axes.set(title=f"N = {people:,}", xlabel="day")
    row[-1].legend()
    save(figure, folder / "sir-tt-fig4.png")


if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    heading()
    for draw in (fig_2, fig_3, fig_4):
        draw(pictures)
