"""The array types that the package passes around, and the masked arrays that users may give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Singles = NDArray[np.float32]


def is_masked(result: Any) -> bool:
    """Whether a result has masked values, also if it is a list of masked numbers or rows."""
    if isinstance(result, list | tuple):
        return any(map(is_masked, result))
    return isinstance(result, np.ma.MaskedArray) and bool(np.ma.is_masked(result))


def masked_as_nan(result: Any) -> Any:
    """A result with NaN where it is masked. NumPy's conversions take the data under the mask."""
    if not is_masked(result):
        return result
    if isinstance(result, list | tuple):
        return [masked_as_nan(each) for each in result]
    return np.where(result.mask, np.nan, result.data)
