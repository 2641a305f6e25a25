"""Names for the kinds of array that the package passes around."""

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
