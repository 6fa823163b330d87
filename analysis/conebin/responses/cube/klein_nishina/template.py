"""Quieter Monte Carlo responses on fine data bins, with the integral as a template.

On fine bins a cell holds few histories, and the MLE fits that noise by mixing neighbouring pixels.
So transport, with all of its physics, sets the weight in each block of bins and in each range of
the ARM, and the template shares that weight out among the cells.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.responses.cube.klein_nishina.columns import integrate_pixels
from conebin.simulation.weighted import Tally
from conebin.simulation.weighted_events import NoEvents
from conebin.support.arrays import Index, Matrix, Vector

_FEWEST_BINS = 150_000  # the paper has 14,112, and keeps its plain statistics
_BLOCKS = (13, 13, 20)  # along w₁, w₂ and cos θ
_ARM_STEP, _ARM_STEPS, _ANGLE_RANGES = 0.5, 16, 6  # degrees; on each side; of cos θ
_NOISE = 3.0  # standard deviations
# The template is trusted like this many histories in a cell, or to 5%. With more, transport wins.
_TRUST = 400.0
_TINY = np.float32(1e-20)


def quieten(
    tally: Tally,
    camera: Camera,
    line: float,
    windows: ArrayLike,
    binning: Binning,
    pixels: ArrayLike,
) -> Tally:
    """The tally of these pixels with less noise, or as it is if its bins are not fine or the
    integral cannot describe the camera.

    Its sums stay, so its effective events give the noise of a block and overstate a cell's.
    """
    space, grid = binning.space, binning.grid
    if space.bins < _FEWEST_BINS or not (camera.is_layered and camera.has_fixed_order):
        return tally
    try:
        weights = integrate_pixels(camera, line, windows, binning, pixels).weights
    except NoEvents:  # all that this camera records is physics that the integral leaves out
        return tally
    blocks, arm_ranges = _Blocks(space), _ArmRanges(space)
    row, column = np.divmod(pixels, grid.shape[1])
    for k, source in enumerate(grid.to_frame(grid.alpha[row], grid.delta[column])):
        ranges = arm_ranges.of_cells(source)
        for band, simulated in enumerate(tally.weights[k]):
            template = weights[k, band] * float(tally.exposure[k])
            blended = _blend(simulated.reshape(space.shape), template.reshape(space.shape), blocks)
            wanted, got = (np.bincount(ranges, each.ravel()) for each in (simulated, blended))
            weights[k, band] = blended.ravel() * (wanted / (got + _TINY))[ranges]
    return replace(tally, weights=weights)


class _Blocks:
    def __init__(self, space: DataSpace) -> None:
        counts = zip(space.shape, _BLOCKS, strict=True)
        self._of_bins = [np.arange(bins) * min(bins, most) // bins for bins, most in counts]
        self._starts = [np.unique(each, return_index=True)[1] for each in self._of_bins]

    def sum(self, cells: Matrix) -> Matrix:
        for axis, starts in enumerate(self._starts):
            cells = np.add.reduceat(cells, starts, axis)
        return cells

    def spread(self, blocks: Matrix) -> Matrix:
        """Each block's value in all of its cells."""
        for axis in (2, 1, 0):
            blocks = blocks.take(self._of_bins[axis], axis)
        return blocks


class _ArmRanges:
    """Ranges of the ARM and of θ, for the cone at the middle of each bin."""

    def __init__(self, space: DataSpace) -> None:
        w1, w2, cosines = (space.coords()[dim].values for dim in space.dims)
        axes = np.stack(np.broadcast_arrays(w1[:, None], w2, 1.0), axis=-1)
        self._axes = axes / np.linalg.norm(axes, axis=-1, keepdims=True)
        self._theta = np.degrees(np.arccos(cosines), dtype=np.float32)
        angle_range = np.arange(len(cosines)) * _ANGLE_RANGES // len(cosines)
        self._middles = angle_range * (2 * _ARM_STEPS + 1) + _ARM_STEPS

    def of_cells(self, source: Vector) -> Index:
        angles = np.degrees(np.arccos(np.clip(self._axes @ source, -1, 1)), dtype=np.float32)
        steps = np.rint((self._theta - angles[..., None]) / _ARM_STEP)
        return (np.clip(steps, -_ARM_STEPS, _ARM_STEPS).astype(np.intp) + self._middles).ravel()


def _blend(simulated: Matrix, template: Matrix, blocks: _Blocks) -> Matrix:
    """Both are in weights near 1, by w₁, w₂ and cos θ."""
    wanted, integrated = blocks.sum(simulated), blocks.sum(template)
    # An excess beyond the noise is physics that the integral lacks. It lies off the cones, so it
    # has only the pattern that pixels give to w.
    lacking = np.maximum(wanted - integrated - _NOISE * np.sqrt(integrated), 0)
    pattern = np.broadcast_to(simulated.sum(axis=2, keepdims=True), simulated.shape)
    expected = template * blocks.spread((wanted - lacking) / (integrated + _TINY))
    expected += pattern * blocks.spread(lacking / (blocks.sum(pattern) + _TINY))
    return expected * (_TRUST + simulated) / (_TRUST + expected)  # the mean of a gamma posterior
