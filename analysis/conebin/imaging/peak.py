"""Where an image peaks."""

import math

import numpy as np

from conebin.events.table import POSITIONS, blocks, stacked
from conebin.grids.volume import Volume
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix, Vector

# Circles are tried round the brightest pixels first, in batches of this many distances.
_BATCH = 2_000_000
_MAX_BATCHES = 20


def peak_position(model: Model, image: Vector) -> tuple[float, ...]:
    """The centroid of the circle, one ARM FWHM in radius, that holds the most of `image`.

    It is in absolute degrees, or in mm in a volume, and NaN if the image is empty.
    """
    grid, arm = model.grid, math.radians(min(model.arm_fwhm, 180))
    if not (image > 0).any():
        return (math.nan,) * len(grid.dims)
    points = grid.points()
    if isinstance(grid, Volume):
        camera = stacked(next(blocks(model.events)), POSITIONS[:3]).mean(axis=0)
        distance = np.linalg.norm(np.average(points, axis=0, weights=image) - camera)
        return tuple(brightest_centroid(points, image, arm * float(distance)).tolist())
    centroid = brightest_centroid(points, image, 2 * math.sin(arm / 2))
    return tuple(float(angle) for angle in grid.coordinates(centroid))


def brightest_centroid(points: Matrix, values: Vector, radius: float) -> Vector:
    """The centroid of the ball of `radius`, round one of the points, with the largest sum."""
    centres = points[np.argsort(-values, kind="stable")]
    points, values = points[values > 0], values[values > 0]
    squares = (points**2).sum(axis=1)
    step = max(1, _BATCH // len(points))
    best = np.zeros(len(points))
    for start in range(0, min(len(centres), step * _MAX_BATCHES), step):
        batch = centres[start : start + step]
        reach = radius**2 * (1 + 1e-6) - (batch**2).sum(axis=1, keepdims=True)
        inside = squares - 2 * batch @ points.T <= reach
        held = inside[np.argmax(inside @ values)] * values
        if held.sum() > best.sum():
            best = held
    return np.average(points, axis=0, weights=best)
