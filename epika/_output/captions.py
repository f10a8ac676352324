"""The words that explain a plot of a result, whichever library draws it."""

from collections.abc import Sequence

from epika._output.data import ResultData


def band_note(result: ResultData, bands: int) -> str:
    """Says what the lines and the shading show."""
    kinds = " and ".join(["draws"] * (result.draw_count > 1) + ["runs"] * (result.runs > 1))
    shading = ("", "; bands hold 90% of them", "; bands hold 50% and 90% of them")[bands]
    failed = (
        f" {len(result.failures):,} of the draws failed; those runs are left out." if result.failures else ""
    )
    dots = " Dots are the data." * bool(result._annotations.data)
    return f"Means over {kinds}{shading}.{dots}{failed}" if kinds else ""


def unmarked_note(result: ResultData) -> str:
    reasons = ", or that ".join(result._annotations.unmarked)
    return f"Timeline entries that {reasons} are not marked." * bool(reasons)


def unit_label(result: ResultData, names: Sequence[str]) -> str:
    """Says what the values of some observables are, if that is known and is the same for all."""
    known = result._annotations.quantities
    labels = {known[name].label if name in known else "" for name in names}
    return labels.pop() if len(labels) == 1 else ""
