"""Names for the types of arrays that the stages pass to each other.

In a kernel's arguments an array has one axis, unless it is annotated with another number.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Indices = NDArray[np.uint32]
Matrix = Annotated[Floats, 2]
Cube = Annotated[Floats, 3]
IntMatrix = Annotated[Ints, 2]
WordMatrix = Annotated[Words, 2]
IndexMatrix = Annotated[Indices, 2]
