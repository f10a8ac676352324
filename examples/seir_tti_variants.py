"""SEIR-TTI beside two variants from its paper, which differ in how contacts are remembered."""

from pathlib import Path

from gallery import compare, heading, panels, picture_folder, save

import epika

HERE = Path(__file__).parent
MODELS: dict[str, tuple[str | Path, str]] = {
    "standard": ("seir-tti", "-"),
    "constant prevalence": (HERE / "seir-tti-shortcut.epi", "--"),
    "four memories": (HERE / "seir-tti-memories.epi", ":"),
}
SHOWN = {"IU": "infectious, unconfined", "SD": "susceptible, distanced", "RD": "removed, distanced"}

if __name__ == "__main__":
    pictures = picture_folder(__doc__)
    heading()
    figure, row = panels("SEIR-TTI with three kinds of memory", 1, 3)
    for label, (source, style) in MODELS.items():
        result = epika.load(source).run()
        for axes, (name, title) in zip(row, SHOWN.items(), strict=True):
            axes.plot(result.time, result[name] / 1e6, style, label=label)
            axes.set(title=title, xlabel="day")
        for name in ("IU", "SD"):
            compare(f"Peak of {name}: {label}", None, result[name].max())
    row[0].set(ylabel="millions")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save(figure, pictures / "seir-tti-variants.png")
