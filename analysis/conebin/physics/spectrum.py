"""The spectrum of a source's photons."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from conebin.support.arrays import Vector
from conebin.support.errors import InputError

_RANGES, _SAMPLES = 1024, 1 << 15


@dataclass(frozen=True)
class Spectrum:
    """A continuum, as the keV that cut its photons into equally likely ranges, flat within each."""

    edges: tuple[float, ...]

    @classmethod
    def of(cls, density: Callable[[Vector], Vector], low: float, high: float) -> Self:
        """With photons per keV in proportion to `density` from `low` to `high` keV."""
        if not 0 < low < high < np.inf:
            raise InputError(
                f"A spectrum cannot run from {low:g} to {high:g} keV. Give LOW < HIGH."
            )
        energies = np.geomspace(low, high, _SAMPLES + 1)
        photons = density(np.sqrt(energies[1:] * energies[:-1])) * np.diff(energies)
        if not (np.isfinite(photons).all() and photons.min() >= 0 < photons.max()):
            raise InputError("The spectrum is negative, missing or all 0. Check its parameters.")
        lit = np.flatnonzero(photons)
        below = np.append(0, np.cumsum(photons[lit[0] : lit[-1] + 1]))
        shares = np.linspace(0, below[-1], _RANGES + 1)
        return cls(tuple(np.interp(shares, below, energies[lit[0] : lit[-1] + 2]).tolist()))

    @classmethod
    def power_law(cls, index: float, low: float, high: float) -> Self:
        """N(E) ∝ E^−index."""
        return cls.of(lambda energy: (energy / low) ** -index, low, high)

    @property
    def median(self) -> float:
        return self.edges[len(self.edges) // 2]
