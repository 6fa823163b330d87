"""Which positions a camera can record, and what a ray passes on its way through."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera, Stack
from conebin.support.arrays import Index, Mask, Matrix, Vector

_MARGIN = 0.05  # mm; allows for positions that were rounded when written


def outside(camera: Camera, positions1: ArrayLike, positions2: ArrayLike) -> Mask:
    """True for each event, from its (n, 3) positions in mm, with a hit in no sensitive layer."""
    return (stack_numbers(camera, positions1) < 0) | (stack_numbers(camera, positions2) < 0)


def stack_numbers(camera: Camera, positions: ArrayLike) -> Index:
    """For each of (n, 3) positions, its sensitive stack in `camera.placed`, or −1."""
    points = np.asarray(positions, dtype=float)
    numbers = np.full(len(points), -1)
    for number, each in enumerate(camera.placed):
        if each.stack.role != "passive":
            with np.errstate(invalid="ignore"):
                numbers[_contains(each.stack, each.to_own(points))] = number
    return numbers


def _contains(stack: Stack, points: Matrix) -> Mask:
    low, high = stack.corners
    depth = (stack.top + _MARGIN - points[:, 2]) % stack.step
    in_box = ((points >= low - _MARGIN) & (points <= high + _MARGIN)).all(axis=1)
    return in_box & (depth <= stack.thickness + 2 * _MARGIN)


def nearest_pixel_centres(stack: Stack, points: Matrix) -> Matrix:
    """The centre of the stack's pixel nearest to each of (n, 3) points, exact in float64.

    A stack that senses depth keeps the points' z.
    """
    step = np.append(stack.cell[:2], stack.step)
    first = stack.corners[0] + stack.cell / 2
    centres = np.round(first + np.round((points - first) / step) * step, 9)
    return np.where([True, True, stack.depth_sigma is None], centres, points)


def height_at(stack: Stack, depth: Vector) -> tuple[Vector, Vector]:
    """The z at which `depth` mm of the stack's material lie above, and that layer's middle."""
    layer = np.minimum(depth // stack.thickness, stack.count - 1)
    top = stack.top - layer * stack.step
    return top - (depth - layer * stack.thickness), top - stack.thickness / 2


def material_along(
    stack: Stack, origin: Sequence[Any], step: Sequence[Any], steps: float
) -> Vector:
    """The stack's material between `origin` and `origin` + `steps` × `step`, counted in steps.

    Both are an x, a y and a z, which broadcast. No part of `step` may be 0.
    """
    enter, leave = np.zeros(()), np.full((), steps)
    for low, high, start, stride in zip(*stack.corners, origin, step, strict=True):
        ends = (low - start) / stride, (high - start) / stride
        enter, leave = np.maximum(enter, np.minimum(*ends)), np.minimum(leave, np.maximum(*ends))
    first, last = (
        _depth_at(stack, origin[2] + each * step[2]) for each in (enter, np.maximum(leave, enter))
    )
    return np.abs((last - first) / step[2])


def _depth_at(stack: Stack, z: Vector) -> Vector:
    layer = np.floor((stack.top - z) / stack.step)
    return layer * stack.thickness + np.minimum(stack.top - z - layer * stack.step, stack.thickness)
