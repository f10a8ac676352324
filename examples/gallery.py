"""What the examples share: how a picture is saved, and how a number is set beside the paper's."""

import argparse
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image


def picture_folder(description: str | None) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="where to save the pictures")
    folder: Path = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as fault:
        parser.error(f"cannot make the folder {folder}: {fault.strerror}")
    return folder


def panels(title: str, rows: int, columns: int, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9 if columns > 1 else 6.5, 1.6 + 2.1 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, **shared)


def heat_map(axes: Axes, x: ArrayLike, y: ArrayLike, z: ArrayLike, label: str, lines: list[float]) -> None:
    """`z` is by x and then y. White lines mark where it has the values in `lines`."""
    shades = axes.contourf(x, y, np.ma.transpose(z), levels=20)
    axes.figure.colorbar(shades, ax=axes, label=label)
    if lines:
        axes.clabel(axes.contour(x, y, np.ma.transpose(z), levels=lines, colors="white"), fmt="%g")


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(255).save(path, optimize=True)


def compare(what: str, theirs: float | None, ours: float) -> None:
    """Prints a row of a Markdown table."""
    print(f"| {what} | {'' if theirs is None else _shown(theirs)} | {_shown(ours)} |")


def heading(theirs: str = "Paper") -> None:
    print(f"| Quantity | {theirs} | Epika |\n| --- | --- | --- |")


def _shown(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:.4g}"
