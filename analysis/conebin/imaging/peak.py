"""Where an image peaks."""

import math
import warnings

import numpy as np

from conebin.arrays import Matrix, Vector
from conebin.binning.volume import Volume
from conebin.errors import ConebinWarning
from conebin.events.table import POSITIONS, blocks, stacked
from conebin.models.model import Model

# Circles are tried round the brightest pixels first, in batches of this many distances.
_BATCH = 2_000_000
_MAX_BATCHES = 20
# Emission from outside the field lands in its outermost pixels, as more than this share of it.
_EDGE_SHARE = 0.4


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
    return tuple(float(angle) for angle in grid.to_absolute(centroid))


def warn_if_on_edge(model: Model, share: Vector) -> None:
    """Warn if a fit, given as each column's share, has piled up on the edge of the field."""
    grid, total = model.grid, model.problem.total
    counts = total * share[: model.sky_columns].reshape(-1, *grid.shape).sum(axis=0)
    is_volume = isinstance(grid, Volume)
    whole_axes = [False] * 3 if isinstance(grid, Volume) else np.equal(grid.size, (360, 180))
    inner = tuple(
        slice(None) if whole or length < 5 else slice(1, -1)
        for length, whole in zip(grid.shape, whole_axes, strict=True)
    )
    on_edge = counts.sum() - counts[inner].sum()
    if on_edge > max(_EDGE_SHARE * counts.sum(), 5 * math.sqrt(total)):
        remedy = (
            "Widen --volume."
            if is_volume
            else "Move or widen it with --centre and --field, or fit a --background."
        )
        warnings.warn(
            f"{on_edge / counts.sum():.0%} of the image lies on the edge of the field, so "
            f"emission probably comes from outside it. {remedy}",
            ConebinWarning,
            stacklevel=2,
        )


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
