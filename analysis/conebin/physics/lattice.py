"""Points that fill a cube evenly, for integrals without random numbers."""

import numpy as np

from conebin.support.arrays import Matrix

# Numbers that fractions approximate badly, so that their multiples never line up.
_STRIDES = np.array([(5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5])


def even_points(count: int, dimensions: int) -> Matrix:
    """(dimensions, count) coordinates in the unit cube. The first rises in equal steps."""
    steps = np.arange(count)
    return np.vstack([(steps + 0.5) / count, (0.5 + _STRIDES[: dimensions - 1, None] * steps) % 1])
