"""Names for the kinds of argument that users pass. A pandas or Arrow object counts as an array."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: ``(d, N)`` or ``(d,)`` coordinates, or a column for each input.
Points = ArrayLike | Mapping[str, ArrayLike]
#: ``(N, ...)`` values, a column for each output, or a mapping for each run.
Results = ArrayLike | Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]]
#: One for all inputs, or one for each.
Order = int | np.integer | Sequence[int] | NDArray[np.integer]
#: Outputs by name, by flat position, or by a mask.
Targets = int | str | Sequence[int] | Sequence[str] | NDArray[np.integer | np.bool_ | np.str_]
#: A limit for all outputs, one for each, or limits by name.
Thresholds = ArrayLike | Mapping[str, ArrayLike] | None
