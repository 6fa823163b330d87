"""Where an image peaks."""

import numpy as np

from conebin.responses.projection import Projection
from conebin.support.arrays import Matrix, Vector

# Circles are tried round the brightest pixels first, in batches of distances that stay in cache.
_BATCH, _MOST_DISTANCES = 50_000, 40_000_000


def peak_position(projection: Projection, image: Vector) -> Vector:
    """The coordinates of the centroid of the circle, one ARM FWHM in radius, that holds the most
    of `image`. They are NaN if it is empty."""
    grid, points = projection.grid, projection.grid.points()
    if not (image > 0).any():
        return np.full(len(grid.coordinate_names), np.nan)
    middle = points[image.argmax()]
    # The nearer scatters see the finest detail.
    order = np.argsort(np.linalg.norm(projection.viewpoints - middle, axis=1))
    nearer = projection.viewpoints[order[: 1 + len(order) // 5]]
    reach = projection.arm_fwhm * grid.per_degree(middle, nearer)
    radius = np.linalg.norm(grid.shifted(middle, reach * np.eye(1, len(grid.sides))) - middle)
    return grid.coordinates(brightest_centroid(points, image, float(radius))[None])[:, 0]


def brightest_centroid(points: Matrix, values: Vector, radius: float) -> Vector:
    """The centroid of the ball of `radius`, round one of the points, with the largest sum."""
    centres = points[np.argsort(-values, kind="stable")]
    points, values = points[values > 0], values[values > 0]
    # |p − c|² as one product, of (p, 1, p²) and (−2c, c², 1).
    lifted = np.vstack([points.T, np.ones(len(points)), (points**2).sum(axis=1)])
    centres = centres[: max(_MOST_DISTANCES // len(points), 20)]
    centres = np.column_stack([-2 * centres, (centres**2).sum(axis=1), np.ones(len(centres))])
    batches = np.array_split(centres, min(1 + len(centres) * len(points) // _BATCH, len(centres)))
    reach = radius**2 * (1 + 1e-6)
    held = np.concatenate([(batch @ lifted <= reach).astype(float) @ values for batch in batches])
    best = (centres[held.argmax()] @ lifted <= reach) * values
    return np.average(points, axis=0, weights=best)
