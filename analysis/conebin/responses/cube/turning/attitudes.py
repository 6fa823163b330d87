"""Groups of attitudes that are nearly the same."""

import numpy as np

from conebin.support.arrays import Index, Matrix

_FINEST_STEP = 0.002
"""Radians. It leaves ten bits to each of six elements of a rotation."""


def group_attitudes(rotations: Matrix, step: float) -> tuple[Matrix, Index]:
    """The mean of each group of rotations within about `step` radians, and each one's group."""
    x_and_z = rotations[:, :, ::2].reshape(-1, 6)
    digits = np.rint((x_and_z + 1) / max(step, _FINEST_STEP)).astype(np.int64)
    _, groups = np.unique(digits @ 1024 ** np.arange(6, dtype=np.int64), return_inverse=True)
    sums = [np.bincount(groups, element) for element in rotations.reshape(-1, 9).T]
    return (np.transpose(sums) / np.bincount(groups)[:, None]).reshape(-1, 3, 3), groups
