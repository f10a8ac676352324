"""COVID19-IBM (Hinch et al., 2020): its three scenarios, and the outcome against uptake of the app."""

import numpy as np
from gallery import compare, heading, panels, picture_folder, save

import epika

MODEL = epika.load("covid-ibm")
# Seed cases, and the mean and sd of infections by day 200 in the authors' program with two faults repaired.
SCENARIOS = {
    "baseline": (10, 57_282, 299.5),
    "self_isolation": (10, 27_108, 1065.5),
    "app_tracing": (200, 857.2, 66.5),
}
SMALL_TOWN = {"n_total": 10_000, "n_seed_infection": 20}

if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    figure, grid = panels("COVID19-IBM", 2, 2)
    heading("The authors' program, repaired")
    for colour, (scenario, (cases, mean, sd)) in enumerate(SCENARIOS.items()):
        result = MODEL.run(scenario=scenario, runs=12, seed=1, params={"n_seed_infection": cases})
        for axes, name in zip(grid.flat, ["infected", "in_hospital", "in_quarantine"], strict=False):
            lines = axes.plot(result.time, result[name][:3].T, color=f"C{colour}")
            lines[0].set_label(f"{scenario}, {cases} seed cases")
            axes.set(xlabel="day", ylabel=name)
        final = result["infected"][:, -1]
        major = final[final > 500]  # some die out
        compare(f"{scenario}: infections by day 200, mean", mean, major.mean())
        compare(f"{scenario}: infections by day 200, sd", sd, major.std(ddof=1))
    grid[1, 0].legend()

    uptake = np.linspace(0, 1, 6)
    swept = MODEL.run(
        scenario="app_tracing", runs=2, seed=1, params=SMALL_TOWN, sweep={"app_users_fraction": uptake}
    )
    infected = 100 * swept["infected"][..., -1] / SMALL_TOWN["n_total"]
    grid[1, 1].plot(uptake, infected, "o", uptake, infected.mean(axis=1), color="C2")
    grid[1, 1].set(xlabel="share with the app, in a town of 10,000", ylabel="% infected by day 200")
    save(figure, pictures / "covid-ibm.png")
