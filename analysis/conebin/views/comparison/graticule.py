"""The frame's coordinate lines over a field that is not centred on (0°, 0°)."""

from typing import Any

import numpy as np

from conebin.grids.directions import to_angles, to_vector
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Vector
from conebin.views.comparison.marks import Path, paths_of
from conebin.views.markup import number

_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 45, 60, 90)
_MOST_LINES = 6
# A label this near an edge, as a share of the half width, is set inward from it.
_EDGE = 0.88


def graticule(grid: ImageGrid) -> dict[str, list[Any]]:
    """Lines of constant absolute longitude and latitude, each with a label and its place."""
    longitude, latitude = to_angles(grid.points())
    longitude = grid.centre[0] + (longitude - grid.centre[0] + 180) % 360 - 180
    margin = 2 * max(grid.pixel_size)
    along = np.linspace(longitude.min() - margin, longitude.max() + margin, 150)
    up = np.linspace(latitude.min() - margin, latitude.max() + margin, 150).clip(-89, 89)
    leftward = 1 if grid.frame == "camera" else -1

    rows = []
    for value in _round_values(longitude):
        shown = (value + 180) % 360 - 180 if grid.frame == "camera" else value % 360
        for path in paths_of(grid, to_vector(np.full_like(up, value), up)):
            # Meridians crowd together toward the nearer pole, so the other end has the label.
            rows.append(_labelled(grid, path, 0 if grid.centre[1] >= 0 else -1, shown))
    for value in _round_values(latitude):
        for path in paths_of(grid, to_vector(along, np.full_like(along, value))):
            rows.append(_labelled(grid, path, int(np.argmin(leftward * np.array(path[0]))), value))
    names = ("xs", "ys", "x", "y", "text", "anchor")
    return {name: [row[index] for row in rows] for index, name in enumerate(names)}


def _labelled(grid: ImageGrid, path: Path, point: int, degrees: float) -> tuple[Any, ...]:
    x, y = path[0][point], path[1][point]
    right, top = 2 * x / grid.size[0] * (1 if grid.frame == "camera" else -1), 2 * y / grid.size[1]
    vertical = "top" if top > _EDGE else "bottom" if top < -_EDGE else "center"
    horizontal = "right" if right > _EDGE else "left" if right < -_EDGE else "center"
    return *path, x, y, f"{number(degrees, 'g')}°", f"{vertical}_{horizontal}"


def _round_values(degrees: Vector) -> Vector:
    low, high = degrees.min(), degrees.max()
    step = next(step for step in _STEPS if (high - low) / step <= _MOST_LINES)
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
