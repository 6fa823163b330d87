"""Move the cones of a point run to a source nearby.

The camera's geometry decides which axes r₁ − r₂ occur, so a cone keeps its axis and its ARM, and
opens or closes until it passes the new source as it passed the old. Blending the runs' columns
instead would give each pixel the cones of all its neighbours.
"""

import math

import numba
import numpy as np

from conebin.arrays import Index, Matrix, Vector
from conebin.binning.data_space import bin_index
from conebin.binning.grid import ImageGrid

CONE = np.dtype([("axis", "<f4", 3), ("arm", "<f4"), ("weight", "<f4")])

_STEPS = 8  # Sources along each side of a pixel, since a column averages over its pixel.


def pixel_sources(grid: ImageGrid, pixels: Index) -> np.ndarray:
    """Unit vectors spread evenly over each pixel, (sources, pixels, 3)."""
    steps = (np.arange(_STEPS) + 0.5) / _STEPS - 0.5
    across, up = (offsets.reshape(-1, 1) for offsets in np.meshgrid(steps, steps))
    row, column = np.unravel_index(pixels, grid.shape)
    width, height = grid.pixel_size
    return grid.to_frame(grid.alpha[row] + width * across, grid.delta[column] + height * up)


@numba.njit(cache=True, nogil=True)
def add_shifted_cones(
    axes: Matrix,
    arms: Vector,
    weights: Vector,
    sources: np.ndarray,
    scales: Vector,
    parameters: Vector,
    columns: Matrix,
    squares: Vector,
) -> None:
    """Add every cone (ARM in radians) to the column of each pixel whose scale is not zero."""
    pixels = np.flatnonzero(scales)
    for event in range(len(arms)):
        x, y, z = axes[event, 0], axes[event, 1], axes[event, 2]
        cos_arm, sin_arm = math.cos(arms[event]), math.sin(arms[event])
        turn = event % len(sources)
        for pixel in pixels:
            source = sources[turn, pixel]
            cosine = x * source[0] + y * source[1] + z * source[2]
            sine = math.sqrt(max(0.0, 1 - cosine * cosine))
            index = bin_index(parameters, x, y, z, cosine * cos_arm - sine * sin_arm)
            if index >= 0:
                weight = weights[event] * scales[pixel]
                columns[pixel, index] += weight
                squares[pixel] += weight * weight
