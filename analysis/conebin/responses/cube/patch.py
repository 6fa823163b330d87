"""The columns of some neighbouring pixels of a cube."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from conebin.support.arrays import Index, Mask, Vector

_STENCIL = np.outer([1, -2, 1], [1, -2, 1]).ravel() / 6
"""Over 3 × 3 pixels, it passes their noise in full and next to nothing of a smooth signal."""
_ORDINARY = 2.5
"""A variance up to this many times that of unweighted events is put down to chance."""


@dataclass(frozen=True, eq=False)
class Patch:
    pixels: Index
    columns: Any
    """(pixels, bins), as a plain or a sparse matrix."""
    pixel_noise: Vector
    """One over the effective events of each of the cube's sky columns."""
    row: int
    """The number of pixels in a row of the grid."""

    @property
    def nbytes(self) -> int:
        return self.columns.nbytes if isinstance(self.columns, np.ndarray) else 8 * self.columns.nnz

    @cached_property
    def holds(self) -> Mask:
        return np.bincount(self.pixels, minlength=len(self.pixel_noise)) > 0

    @cached_property
    def heavy_variance(self) -> Vector:
        """Each bin's variance from pixel to pixel, over the noise, beyond what its counts give."""
        steps = np.add.outer(self.row * np.arange(3), np.arange(3)).ravel()
        squares = self.pixels[self.pixels % self.row < self.row - 2, None] + steps
        squares = squares[np.isin(squares, self.pixels).all(axis=1)]
        noise = self.pixel_noise[self.pixels].mean()
        if not len(squares) or not noise:
            return np.zeros(self.columns.shape[1], np.float32)
        weights = np.zeros((len(squares), len(self.pixels)), np.float32)
        np.put_along_axis(weights, np.searchsorted(self.pixels, squares), _STENCIL, axis=1)
        if isinstance(self.columns, np.ndarray):
            squared = np.sum((weights @ self.columns) ** 2, axis=0)
        else:
            product = type(self.columns)(weights) @ self.columns
            squared = np.bincount(product.indices, product.data**2, product.shape[1])
        variance = squared.astype(np.float32) / float(noise * len(squares))
        return np.maximum(variance - _ORDINARY * (weights**2).mean(axis=0) @ self.columns, 0)
