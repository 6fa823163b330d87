"""A camera's response cube, as the sky sees it while the camera turns."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import xarray as xr

from conebin.estimation.kernels import FLOOR
from conebin.estimation.operator import JoinedOperator, Operator
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.turning.bins import Bins
from conebin.responses.cube.turning.camera_maps import CameraMaps
from conebin.responses.cube.turning.exposure import Exposure
from conebin.responses.cube.turning.operator import TurningOperator
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.limits import require_memory

_LEAST_EXPOSURE = 0.05
"""Pixels with less of the best one's exposure stay empty: one stray event would outshine all."""


@dataclass(frozen=True)
class TurningResponse:
    """For each line, the effective area in all (`sensitivity`) and in each occupied data bin."""

    bins: Bins
    exposure: Exposure
    sensitivity: list[CameraMaps]
    areas: list[CameraMaps]

    def operator(self, points: Matrix, pixel_size: float = 0.0) -> tuple[Operator, Vector]:
        """Each line's columns for `points` in turn, and S for each column."""
        bins, means = self.bins, []
        lines: list[Operator] = []
        for maps in zip(self.sensitivity, self.areas, strict=True):
            sensitivity, areas = (each.averaged(pixel_size) for each in maps)
            means.append(mean := self.exposure.mean(sensitivity, points))
            if pixel_size:
                mean[mean < _LEAST_EXPOSURE * mean.max()] = 0
            scale = np.divide(1, mean, np.zeros_like(mean), where=mean > 0)
            rows = bins.data_bin, bins.attitude, bins.rotations
            lines.append(TurningOperator(areas, *rows, points, scale))
        return reduce(JoinedOperator, lines), np.concatenate(means)


def read_maps(
    response: xr.Dataset, layout: Layout, occupied: Index, sources: Matrix
) -> tuple[list[CameraMaps], list[CameraMaps], Vector]:
    """Each line's s and t, with t divided by the third: each bin's probability over the field."""
    grid, lines = layout.binning.grid, len(layout.lines)
    require_memory(
        12.0 * lines * grid.pixels * len(occupied),
        "the response of a turning camera",
        "Use a coarser --binning.",
    )
    cube = response["probability"].transpose(*layout.cube.dims).data
    probability = np.asarray(cube.reshape(lines * grid.pixels, layout.bins)[:, occupied])
    sensitivity = response["sensitivity"].transpose(*layout.pixel_sizes).values.astype(np.float32)
    areas = np.multiply(probability.T, sensitivity.ravel(), order="C")
    typical = np.maximum(areas.sum(axis=1) / sensitivity.sum(), FLOOR)
    areas /= typical[:, None]
    by_line = areas.reshape(-1, lines, *grid.shape).swapaxes(0, 1)
    maps = partial(CameraMaps, grid, sources=sources, reach=response.attrs["arm_fwhm"])
    return (
        [maps(each) for each in sensitivity.reshape(lines, 1, *grid.shape)],
        [maps(np.ascontiguousarray(each)) for each in by_line],
        typical,
    )
