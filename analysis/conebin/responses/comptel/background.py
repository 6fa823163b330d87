"""A background that follows the counts: a level for each layer, and a slowly varying factor."""

from functools import cached_property

import numpy as np
import xarray as xr

from conebin.grids.directions import separation
from conebin.support.arrays import Matrix, Vector

WINDOW = (30.0, 5.0, 5.0)
"""Degrees of θ, and of the axis each way, over which the factor is measured."""
_FLOOR = 0.2
"""The least factor, so that no count is impossible where there are few."""


class Background:
    """Over (layers, axes). It is measured from the counts, sources and all.

    So it holds a part of every source, which `absorbed` gives: the background of a sky is
    `shape` less that.
    """

    def __init__(self, cubes: xr.Dataset, counts: Matrix, plain: Matrix, *, local: bool) -> None:
        self._cubes, self._local = cubes, local
        self._totals = counts.sum(axis=1, keepdims=True)
        self._plain = self._totals * _by_layer(plain)
        shape = self._plain
        if local:
            self._weights = self._plain / np.maximum(self._summed(self._plain), 1e-300)
            shape = np.maximum(self._weights * self._summed(counts), _FLOOR * self._plain)
        self._layers = _by_layer(shape)
        self.shape = self._totals * self._layers

    def absorbed(self, source: Matrix) -> Matrix:
        """How `shape` changes with the counts of a source, to first order."""
        levelled = source.sum(axis=1, keepdims=True) * self._layers
        if not self._local:
            return levelled
        local = self._weights * self._summed(source - levelled)
        return levelled + local - local.sum(axis=1, keepdims=True) * self._layers

    def without(self, source: Matrix) -> Matrix:
        return np.maximum(self.shape - self.absorbed(source), _FLOOR * self.shape)

    def _summed(self, values: Matrix) -> Matrix:
        layers, up, across = self._windows
        cube = (layers @ values).reshape(len(layers), len(up), len(across))
        return (up @ cube @ across).reshape(values.shape)

    @cached_property
    def _windows(self) -> list[Matrix]:
        """Along each axis, how much of one bin lies in the window round another."""
        axes, sizes = self._cubes["axis"].values, self._cubes["counts"].shape
        steps: Vector = np.array(
            [
                np.ptp(self._cubes["theta"].values) / max(sizes[0] - 1, 1) or 1,
                np.median(separation(axes[1:], axes[:-1])),
                np.median(separation(axes[:, 1:], axes[:, :-1])),
            ]
        )
        return [
            np.clip((width / step + 1) / 2 - np.abs(np.arange(n)[:, None] - np.arange(n)), 0, 1)
            for width, step, n in zip(WINDOW, steps, sizes, strict=True)
        ]


def _by_layer(values: Matrix) -> Matrix:
    """Each layer with a sum of 1, unless it is empty."""
    return values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)
