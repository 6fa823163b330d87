"""Which positions a camera can record."""

import numpy as np
from numpy.typing import ArrayLike

from conebin.arrays import Mask, Matrix
from conebin.cameras.camera import Camera, Stack

_MARGIN = 0.05  # mm; allows for positions that were rounded when written


def outside(camera: Camera, positions1: ArrayLike, positions2: ArrayLike) -> Mask:
    """True for each event, from its (n, 3) positions in mm, with a hit in no sensitive layer."""
    return ~(_sensitive(camera, positions1) & _sensitive(camera, positions2))


def _sensitive(camera: Camera, positions: ArrayLike) -> Mask:
    points = np.asarray(positions, dtype=float)
    inside = np.zeros(len(points), bool)
    for stack in camera.layers:
        if stack.role != "passive":
            inside |= _contains(stack, points)
    return inside


def _contains(stack: Stack, points: Matrix) -> Mask:
    low, high = stack.corners
    with np.errstate(invalid="ignore"):
        depth = (stack.top + _MARGIN - points[:, 2]) % stack.step
    in_box = ((points >= low - _MARGIN) & (points <= high + _MARGIN)).all(axis=1)
    return in_box & (depth <= stack.thickness + 2 * _MARGIN)


def nearest_pixel_centres(stack: Stack, points: Matrix) -> Matrix:
    """The centre of the stack's pixel nearest to each of (n, 3) points, exact in float64."""
    step = np.append(stack.cell[:2], stack.step)
    first = stack.corners[0] + stack.cell / 2
    return np.round(first + np.round((points - first) / step) * step, 9)
