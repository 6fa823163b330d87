"""The HEALPix pixels of a response and of its data, in axes whose z is the pole."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from conebin.support.arrays import Index, Matrix


@dataclass(frozen=True)
class Pixels:
    count: int
    order: str = "ring"

    @property
    def nside(self) -> int:
        return math.isqrt(self.count // 12)

    @property
    def width(self) -> float:
        """Degrees."""
        return math.degrees(math.sqrt(4 * math.pi / self.count))

    @property
    def centres(self) -> Matrix:
        return _centres(self)

    def locate(self, vectors: Matrix) -> Index:
        return _healpix().xyz_to_healpix(*vectors.T, self.nside, order=self.order)

    def interpolation(self, vectors: Matrix) -> csr_array:
        """(vectors, pixels): bilinear weights, four to a row."""
        from astropy.units import rad

        x, y, z = vectors.T
        angles = np.arctan2(y, x) % (2 * np.pi) * rad, np.arctan2(z, np.hypot(x, y)) * rad
        pixels, weights = _healpix().bilinear_interpolation_weights(*angles, self.nside, self.order)
        entries = weights.T.ravel().clip(0), pixels.T.ravel(), 4 * np.arange(len(x) + 1)
        return csr_array(entries, (len(x), self.count))

    def overlap(self, other: "Pixels", rotation: Matrix) -> csr_array:
        """(other's, own): the share of each pixel that a rotation carries into each of those."""
        parts = Pixels(max(16 * self.count, 3072)).centres
        places = other.locate(parts @ rotation.T), self.locate(parts)
        shares = np.full(len(parts), self.count / len(parts), np.float32)
        return csr_array((shares, places), (other.count, self.count))


@lru_cache(maxsize=8)
def _centres(pixels: Pixels) -> Matrix:
    numbers = np.arange(pixels.count)
    return np.column_stack(_healpix().healpix_to_xyz(numbers, pixels.nside, order=pixels.order))


def _healpix() -> Any:
    import astropy_healpix  # It loads slowly, and few commands need it.

    return astropy_healpix
