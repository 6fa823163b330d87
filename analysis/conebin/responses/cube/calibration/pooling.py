"""How far round it each pixel takes the events of a flood, whose cones are then shifted to it.

Noise in a response widens every source. A flood that is too thin for a plain histogram still has
enough events within a few degrees of a pixel, where the camera's view hardly changes.
"""

import logging
import math
from numbers import Real
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d

from conebin.grids.binning import Binning
from conebin.grids.sky import ImageGrid
from conebin.responses.cube.calibration.interpolation import MAX_SHIFT
from conebin.responses.cube.calibration.runs import Run
from conebin.responses.cube.dataset import Block, Layout
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_MAX_CHOSEN = 7.0  # degrees
# Neighbouring pixels share their pooled events, so it takes more of them to sharpen an image.
_SURPLUS = 8

Reach = tuple[int, int]
"""Pixels on each side, along α and δ."""


def checked_pooling(pooling: object) -> float:
    if not (isinstance(pooling, Real) and 0 <= float(pooling) <= MAX_SHIFT):
        raise InputError(f"--pooling is {pooling!r}. Give degrees from 0 to {MAX_SHIFT:g}.")
    return float(pooling)


def choose_pooling(floods: list[Run], binning: Binning, exposure: Vector) -> float:
    """Degrees; 0 if each pixel has as many events of its own as the binning asks for."""
    fluence = sum(record["flux"] for run in floods for record in run.floods)
    events = sum(run.events.sizes["event"] for run in floods)
    if not (events and exposure.any()):
        return 0.0
    per_pixel = events * exposure[exposure > 0].mean() / fluence
    shortfall = binning.events / binning.grid.pixels / per_pixel
    across = math.sqrt(_SURPLUS * shortfall)
    pooling = min(math.ceil((across - 1) / 2) * max(binning.grid.pixel_size), _MAX_CHOSEN)
    if shortfall <= 1 or not any(reach_of(binning.grid, pooling)):
        return 0.0
    logger.info(
        "The flood has about %s events for each pixel, so each takes those within %.1f°, with "
        "their cones shifted. --pooling 0 gives the plain histogram.",
        f"{per_pixel:,.0f}",
        pooling,
    )
    return pooling


def widest_pooling(settings: dict[str, Any]) -> float:
    """Of a response's floods, in degrees. One that was extended may have had several."""
    return float(max(settings.get("pooling", 0), settings.get("earlier_pooling", 0)))


def reach_of(grid: ImageGrid, pooling: float) -> Reach:
    width, height = grid.pixel_size
    return int(pooling / width + 1e-9), int(pooling / height + 1e-9)


def pooled_exposure(grid: ImageGrid, exposure: Vector, reach: Reach) -> Vector:
    """Each pixel's exposure with its neighbours'. One that the flood misses stays uncovered."""
    return np.where(exposure > 0, pooled(grid, exposure, reach), 0)


def pooled(grid: ImageGrid, values: Matrix, reach: Reach) -> Matrix:
    """The sums over each pixel's reach, of values whose last axis is the flat pixels."""
    sums = values.reshape(-1, *grid.shape)
    for axis, pixels in enumerate(reach, 1):
        sums = correlate1d(sums, np.ones(2 * pixels + 1), axis, mode="constant")
    return sums.reshape(values.shape)


def blocks_in_reach(layout: Layout, block: Block, reach: Reach) -> Index:
    """The numbers of the blocks that hold a pixel within reach of this one."""
    rows, columns = layout.binning.grid.shape
    row, first = divmod(block.start, columns)
    near_rows = np.arange(max(0, row - reach[0]), min(rows, row + reach[0] + 1))
    near = np.arange(max(0, first - reach[1]), min(columns, first + len(block.pixels) + reach[1]))
    return np.unique(layout.blocks_of(columns * near_rows[:, None] + near))
