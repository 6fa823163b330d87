"""The spectrum of a source's photons."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

_RANGES, _SAMPLES = 1024, 16


@dataclass(frozen=True)
class Spectrum:
    """Ranges of keV, in order and flat within each, and their shares of the photons.

    A range of no width is a line.
    """

    ranges: tuple[tuple[float, float, float], ...]
    """The start, the width and the share of each."""

    @classmethod
    def of(cls, density: Callable[[Vector], Vector], low: float, high: float) -> Self:
        """With photons per keV in proportion to `density` from `low` to `high` keV."""
        if not 0 < low < high < np.inf:
            raise InputError(
                f"A spectrum cannot run from {low:g} to {high:g} keV. Give LOW < HIGH."
            )
        fine = np.geomspace(low, high, _RANGES * _SAMPLES + 1)
        with np.errstate(all="ignore"):
            photons = density(np.sqrt(fine[1:] * fine[:-1])) * np.diff(fine)
        edges = fine[::_SAMPLES]
        return cls._from(edges[:-1], np.diff(edges), photons.reshape(_RANGES, -1).sum(axis=1))

    @classmethod
    def power_law(cls, index: float, low: float, high: float) -> Self:
        """N(E) ∝ E^−index."""
        return cls.of(lambda energy: (energy / low) ** -index, low, high)

    @classmethod
    def lines(cls, energies: Iterable[float], shares: ArrayLike = 1.0) -> Self:
        return cls._from(list(energies), 0.0, shares)

    @classmethod
    def _from(cls, starts: ArrayLike, widths: ArrayLike, photons: ArrayLike) -> Self:
        rows = np.stack(np.broadcast_arrays(starts, widths, photons), axis=1, dtype=float)
        if not (np.isfinite(rows).all() and rows[:, 2].min() >= 0 < rows[:, 2].max()):
            raise InputError("The spectrum is negative, missing or all 0. Check its parameters.")
        rows[:, 2] /= rows[:, 2].sum()
        return cls(tuple(sorted(map(tuple, rows[rows[:, 2] > 0].tolist()))))

    @cached_property
    def columns(self) -> Matrix:
        """The starts, the widths and the shares."""
        return np.transpose(self.ranges)

    def quantile(self, share: ArrayLike) -> Vector:
        """The keV below which this share of the photons lies."""
        starts, widths, shares = self.columns
        below = np.repeat(np.append(0, np.cumsum(shares)), 2)[1:-1]
        ends = np.column_stack([starts, starts + widths]).ravel()
        return np.interp(np.asarray(share, float), below, ends)

    def range_of(self, energy: ArrayLike) -> Index:
        """The range that holds each of the spectrum's energies, also if rounded to float32."""
        starts = self.columns[0, 1:].astype(np.float32)
        return np.searchsorted(starts, np.asarray(energy, np.float32), "right")

    def density(self, energy: ArrayLike) -> Vector:
        """The share of the photons in one keV, at energies inside a continuum."""
        _, widths, shares = self.columns[:, self.range_of(energy)]
        return shares / widths
