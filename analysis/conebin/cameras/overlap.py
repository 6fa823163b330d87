"""Whether stacks of layers overlap, however they are turned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conebin.support.arrays import Matrix, Vector

_TOUCHING = 1e-6  # mm


class Slabs(NamedTuple):
    """Equal boxes: their (n, 3) centres, their axes as columns, and half their size."""

    centres: Matrix
    axes: Matrix
    half_size: Vector

    def reach(self, directions: Matrix) -> Vector:
        """How far a box extends from its centre along each direction."""
        return abs(directions @ self.axes) @ self.half_size


def first_overlap(stacks: Sequence[Slabs]) -> tuple[int, int] | None:
    """The numbers of the first two stacks that share some volume. Touching does not count."""
    lows = np.array([each.centres.min(axis=0) - each.reach(np.eye(3)) for each in stacks])
    highs = np.array([each.centres.max(axis=0) + each.reach(np.eye(3)) for each in stacks])
    shared = np.minimum(highs[:, None], highs) - np.maximum(lows[:, None], lows)
    for i, j in np.argwhere(np.triu((shared > _TOUCHING).all(axis=2), 1)).tolist():
        if _overlap(stacks[i], stacks[j]):
            return i, j
    return None


def _overlap(one: Slabs, other: Slabs) -> bool:
    """Two boxes are apart if their shadows are, on some axis of either or across two of them."""
    across = np.cross(one.axes.T[:, None], other.axes.T).reshape(-1, 3)
    axes = np.vstack([one.axes.T[::-1], other.axes.T[::-1], across])
    lengths = np.linalg.norm(axes, axis=1)
    axes = axes[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    meet = np.ones((len(one.centres), len(other.centres)), bool)
    for axis, reach in zip(axes, one.reach(axes) + other.reach(axes), strict=True):
        meet &= abs(np.subtract.outer(one.centres @ axis, other.centres @ axis)) < reach - _TOUCHING
        if not meet.any():
            return False
    return True
