"""Move the cones of a calibration from their own source to one nearby.

The camera's geometry decides which axes r₁ − r₂ occur, so a cone keeps its axis and its ARM, and
opens or closes until it passes the new source as it passed the old. Blending the runs' columns
instead would give each pixel the cones of all its neighbours.
"""

import math
from typing import Any

import numba
import numpy as np

from conebin.grids.data_space import bin_index
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Index, Matrix, Vector

# A cone's axis, its ARM in radians and its weight; in a flood, also the pixel that it came from.
CONE = np.dtype([(name, "<f4") for name in ("x", "y", "z", "arm", "weight")])
FLOOD_CONE = np.dtype([*CONE.descr, ("row", "<i4"), ("column", "<i4")])

_STEPS = 8  # Sources along each side of a pixel, since a column averages over its pixel.


def pixel_sources(grid: ImageGrid, pixels: Index) -> np.ndarray:
    """Unit vectors spread evenly over each pixel, (sources, pixels, 3)."""
    steps = (np.arange(_STEPS) + 0.5) / _STEPS - 0.5
    across, up = (offsets.reshape(-1, 1) for offsets in np.meshgrid(steps, steps))
    row, column = np.unravel_index(pixels, grid.shape)
    width, height = grid.pixel_size
    return grid.to_frame(grid.alpha[row] + width * across, grid.delta[column] + height * up)


@numba.njit(cache=True, nogil=True)
def add_point_cones(
    cones: np.ndarray,
    sources: np.ndarray,
    scales: Vector,
    parameters: Vector,
    columns: Matrix,
    squares: Vector,
) -> None:
    """Add every cone to the column of each pixel whose scale is not zero."""
    pixels = np.flatnonzero(scales)
    for cone in cones:
        _add_cone(cone, pixels, sources, scales, parameters, columns, squares)


@numba.njit(cache=True, nogil=True)
def add_flood_cones(
    cones: np.ndarray,
    first: tuple[int, int],
    reach: tuple[int, int],
    sources: np.ndarray,
    parameters: Vector,
    columns: Matrix,
    squares: Vector,
) -> None:
    """Add each cone to the pixels within reach of its own, in a row that starts at `first`."""
    pixels, scales = np.arange(len(columns)), np.ones(len(columns))
    for cone in cones:
        if abs(cone.row - first[0]) <= reach[0]:
            own = cone.column - first[1]
            near = pixels[max(0, own - reach[1]) : max(0, own + reach[1] + 1)]
            _add_cone(cone, near, sources, scales, parameters, columns, squares)


@numba.njit(cache=True, nogil=True)
def _add_cone(
    cone: Any,
    pixels: Index,
    sources: np.ndarray,
    scales: Vector,
    parameters: Vector,
    columns: Matrix,
    squares: Vector,
) -> None:
    x, y, z = np.float64(cone.x), np.float64(cone.y), np.float64(cone.z)
    arm = np.float64(cone.arm)
    cos_arm, sin_arm = math.cos(arm), math.sin(arm)
    # The ARM's last digits serve as a random number that does not depend on the events' order.
    turn = int(abs(arm) * 1e7) % len(sources)
    for pixel in pixels:
        source = sources[turn, pixel]
        cosine = x * source[0] + y * source[1] + z * source[2]
        sine = math.sqrt(max(0.0, 1 - cosine * cosine))
        index = bin_index(parameters, x, y, z, cosine * cos_arm - sine * sin_arm)
        if index >= 0:
            weight = cone.weight * scales[pixel]
            columns[pixel, index] += weight
            squares[pixel] += weight * weight
