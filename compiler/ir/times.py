"""When two times are the same moment."""

import numpy as np
from numpy.typing import NDArray

MOMENT = 2e-13
"""A relative stretch of time that `snap` cannot bridge."""


def snap(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rounds to 14 significant digits, so that 3 * 0.3 is 0.9. Whole numbers stay as they are."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.maximum(13 - np.floor(np.log10(np.abs(times))), 0)
        rounded = np.rint(times * scale) / scale
    return np.where(np.isfinite(rounded), rounded, times)
