"""SEIR-TTI (Sturniolo et al., 2021), Figs 6 to 9: the ODE over the bands of the agent models."""

from gallery import compare, heading, panels, picture_folder, save

import epika

# Each figure's agent model and values, and the removed on day 120 in runs of the authors' program.
FIGURES = {
    6: ("seir-tti-agents", {}, 1601.35),
    7: ("seir-tti-agents", {"theta": 0.02}, 6569.35),
    8: ("seir-tti-fixed", {}, 3404.30),
    9: ("seir-tti-fixed", {"theta": 0.4, "theta0": 0.4}, 205.57),
}
COMPARTMENTS = ["SU", "EU", "IU", "RU", "SD", "ED", "ID", "RD"]

if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    heading("The authors' program")
    for number, (name, values, theirs) in FIGURES.items():
        agents = epika.load(name).run(until=150, runs=10, seed=1, summary=True, params=values)
        shared = {"N": 1e4, "I0": 100, "theta": values.get("theta", 0.1429)}
        ode = epika.load("seir-tti").run(until=150, params=shared)
        figure, grid = panels(f"Fig {number}: {name}, mean and sd, and the ODE (dashed)", 2, 4, sharex=True)
        for axes, compartment in zip(grid.flat, COMPARTMENTS, strict=True):
            mean, sd = agents[compartment][:2]
            axes.fill_between(agents.time, mean - sd, mean + sd, alpha=0.3, linewidth=0)
            axes.plot(agents.time, mean)
            axes.plot(ode.time, ode[compartment], "k--")
            axes.set_title(compartment)
        figure.supxlabel("day")
        save(figure, pictures / f"seir-tti-fig{number}.png")
        compare(f"Fig {number}: RU on day 120, agents", theirs, agents["RU"][0, 120])
        compare(f"Fig {number}: RU on day 120, ODE", None, ode["RU"][120])
