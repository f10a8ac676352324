"""Daily testing and tracing (Fay et al.): Figs 2 and 3, Table I, and the cheapest control."""

import itertools

import numpy as np
from gallery import compare, heading, panels, picture_folder, save
from matplotlib.figure import Figure

import epika

BRANCHING, NETWORK = epika.load("siqr-branching"), epika.load("siqr-network")
# Table I: R0, days infectious, and the least daily testing with no tracing and with half of contacts traced.
DISEASES = {
    "COVID-19": (4.5, 14, 0.27, 0.23),
    "influenza": (1.4, 7, 0.07, 0.06),
    "measles": (12, 14, 0.85, 0.58),
    "mumps": (4.28, 12, 0.30, 0.25),
    "polio": (5, 7, 0.67, 0.47),
    "SARS": (1.08, 14, 0.006, 0.004),
    "smallpox": (5, 21, 0.20, 0.18),
}
CONTACTS = 10
# Illustrative costs, a person a day: of a test, of tracing every contact, and of contacts given up, squared.
TEST, TRACING, CONTACT = 40, 1, 0.3


def disease(number: float, days: float) -> dict[str, float]:
    return {"d": days, "mu": CONTACTS, "rho": number / (CONTACTS * days)}


def figure_2() -> Figure:
    """R_eff is proportional to R0, so the R0 that can just be held is their ratio."""
    figure, axes = panels("Fig 2: the largest R0 that testing can hold", 1, 1)
    testing, tracing = np.linspace(0, 0.5, 26), [0, 0.25, 0.5, 0.75, 1]
    held = 1 / BRANCHING.analyze(params=disease(1, 14), sweep={"nu": testing, "c": tracing}).R0
    axes.plot(testing, held, label=[f"c = {share:g}" for share in tracing])
    axes.set(xlabel="daily chance of a test, nu", ylabel="R0")
    axes.legend()
    return figure


def figure_3() -> Figure:
    figure, (left, right) = panels("Fig 3: cases on day 5, from 10", 1, 2, sharey=True)
    sweep = {"uniform_contacts": [0, 1], "mu": [5, 10, 15], "nu": np.linspace(0, 0.5, 6)}
    factors = BRANCHING.analyze(sweep=sweep).growth_factor
    for model, filling, params in ((BRANCHING, "full", {}), (NETWORK, "none", {"N": 1000})):
        cases = model.run(until=5, runs=100, seed=1, params=params, sweep=sweep)["I"][..., -1].mean(axis=-1)
        for uniform, (colour, mu) in itertools.product((0, 1), enumerate(sweep["mu"])):
            label = None if uniform else f"{model.name}, mu = {mu}"
            style = {"marker": "os"[uniform], "fillstyle": filling, "color": f"C{colour}", "linestyle": ""}
            left.plot(sweep["nu"], cases[uniform, colour], label=label, **style)
            right.plot(factors[uniform, colour], cases[uniform, colour], **style)
    line = np.sort(factors, axis=None)
    right.plot(line, 10 * line**5, "k", label="10 lambda^5")
    left.set(xlabel="nu; squares have uniform contacts", ylabel="mean of I")
    right.set(xlabel="daily growth factor, lambda")
    left.legend(fontsize=8)
    right.legend()
    return figure


def table_1() -> None:
    """Each threshold, and simulated growth over ten days with a fifth less testing and with a sixth more."""
    for name, (number, days, *printed) in DISEASES.items():
        for tracing, theirs in zip((0, 0.5), printed, strict=True):
            params = {**disease(number, days), "c": tracing}
            least = BRANCHING.analyze(params=params, critical="nu").critical
            compare(f"Table I: {name}, c = {tracing:g}", theirs, least)
            sweep = {"nu": [least - max(least / 5, 0.005), least + max(least / 6, 0.005)]}
            result = BRANCHING.run(until=10, seed=1, params={**params, "I0": 10_000}, sweep=sweep)
            below, above = result["I"][:, 0, -1] / 10_000
            assert below > 1 > above, f"{name} does not turn at its threshold"


def cheapest() -> None:
    sweep = {"nu": np.linspace(0, 0.3, 31), "c": np.linspace(0, 1, 5), "mu": np.arange(1, CONTACTS + 1)}
    numbers = BRANCHING.analyze(params={"rho": disease(4.5, 14)["rho"]}, sweep=sweep).R0
    testing, tracing, contacts = np.meshgrid(*sweep.values(), indexing="ij")
    cost = np.where(
        numbers < 1, TEST * testing + TRACING * tracing + CONTACT * (CONTACTS - contacts) ** 2, np.inf
    )
    for what, values in {"nu": testing, "c": tracing, "contacts a day": contacts, "cost": cost}.items():
        compare(f"cheapest control of COVID-19: {what}", None, values.flat[cost.argmin()])


if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    save(figure_2(), pictures / "siqr-fig2.png")
    save(figure_3(), pictures / "siqr-fig3.png")
    heading()
    table_1()
    cheapest()
