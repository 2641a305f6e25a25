"""Names for the kinds of array that the package passes around, and a way to cut up large ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
#: One multi-index a row, ``(K, d)``.
MultiIndices = NDArray[np.uint8]
#: Model outputs, real or complex.
Values = NDArray[Any]
Mask = NDArray[np.bool_]


#: Work on many columns goes in blocks of about this many numbers.
_BLOCK = 2**20


def blocks(count: int, numbers_each: int) -> list[slice]:
    """Slices that cover ``count`` items, so that the temporary arrays of one stay small."""
    length = max(_BLOCK // max(numbers_each, 1), 1)
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]
