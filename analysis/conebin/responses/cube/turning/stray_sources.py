"""Sources that a turning camera's response does not cover all the time."""

import logging

import numpy as np
import xarray as xr

from conebin.grids.grid import Grid
from conebin.responses.cone.cones import cones_of
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.survey import Emission
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.turning.response import TurningResponse
from conebin.support.arrays import Mask, Matrix, Vector

logger = logging.getLogger(__name__)


def stray_columns(
    events: xr.Dataset,
    frame: str,
    emission: Emission,
    grid: Grid,
    layout: Layout,
    response: TurningResponse,
) -> list[Vector]:
    """Columns for clear sources where the sky's cannot hold them: outside either field.

    They come from the cone response, times the density of the shuffled events of those times.
    """
    bins, seen = response.bins, layout.binning.grid
    columns: list[Vector] = []
    angles = layout.binning.space.shape[-1]

    def unseen(source: Vector, rotations: Matrix) -> Mask:
        return (seen.locate(source @ rotations) < 0) | (grid.locate(source) < 0)

    for source in emission.sources:
        stray = unseen(source, bins.rotations)[bins.attitude[bins.of_event]]
        time_share = response.exposure.shares @ unseen(source, response.exposure.rotations)
        if not stray.any() or not time_share:
            continue
        cones, rows = cones_of(events.isel(event=stray), frame), bins.of_event[stray]
        density = (
            emission.columns_on(cones).at(cones, Points(grid.homogeneous(source)))[:, 0]
            / time_share
        )
        for marginal in np.divmod(bins.occupied[bins.data_bin[rows]], angles):
            density *= np.bincount(marginal)[marginal] / len(rows)
        count = np.bincount(rows, minlength=len(bins.attitude))
        columns.append(np.bincount(rows, density, len(count)) / np.maximum(count, 1))
        if grid.locate(source) >= 0:
            logger.info(
                "The source near (%.1f°, %.1f°) was outside the response's field for %.0f%% of "
                "the time. Its events of then count as background, and its fluence is scaled to "
                "the whole time. A wider --binning would use them.",
                *(*grid.coordinates(source[None])[:, 0], 100 * time_share),
            )
    return columns
