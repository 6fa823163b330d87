"""Names for the NumPy arrays that pass between modules, and a safe inverse."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.floating[Any]]
Matrix: TypeAlias = NDArray[np.floating[Any]]
Index: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def invert(slope: Matrix) -> Matrix:
    """The inverse, with a ridge that gives undetermined parameters huge errors."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(slope)), 1e-60))
    scales = np.outer(scale, scale)
    return np.linalg.inv(slope / scales + 1e-9 * np.eye(len(scale))) / scales
