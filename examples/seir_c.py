"""SEIR-C (Shalm, 2020): the outcome against the uptake of tracing and the wait for a test result."""

import numpy as np
from gallery import compare, heading, heat_map, panels, picture_folder, save
from scipy.optimize import brentq

import epika

MODEL = epika.load("seir-c")
N, R0 = MODEL.parameters["N"], MODEL.parameters["R0"]
INFECTIOUS = ["I", "Iw", "It", "Ic", "Iwc", "NI", "NIp"]
DAYS = 1500  # a flattened epidemic lasts for years

if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    uptake, delay = np.linspace(0, 1, 21), np.linspace(0.5, 7, 14)
    result = MODEL.run(until=DAYS, sweep={"p_c": uptake, "tau_t": delay}, observe=["R", *INFECTIOUS])
    ever = 100 * result["R"][..., -1] / N
    peak = 100 * np.sum([result[name] for name in INFECTIOUS], axis=0).max(axis=-1) / N

    figure, (left, right) = panels("SEIR-C, with illustrative values", 1, 2, sharey=True)
    heat_map(left, uptake, delay, ever, "ever infected (%)", [60, 70, 80])
    heat_map(right, uptake, delay, peak, "infectious at the peak (%)", [4, 6, 8, 10])
    left.set(xlabel="uptake of tracing, p_c", ylabel="days to a test result, tau_t")
    right.set(xlabel="uptake of tracing, p_c")
    save(figure, pictures / "seir-c.png")

    heading("SEIR's final size")
    plain = brentq(lambda share: 1 - np.exp(-R0 * share) - share, 0.01, 1)
    untested = MODEL.run(until=DAYS, params={"p_t": 0})["R"][-1] / N
    compare("% ever infected with no testing", 100 * plain, 100 * untested)
    for row, column in [(0, 3), (12, 3), (20, 3), (20, 13)]:
        compare(
            f"% ever infected at p_c = {uptake[row]:g}, tau_t = {delay[column]:g}", None, ever[row, column]
        )
