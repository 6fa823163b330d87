"""Bands of measured energy, in which a camera's response images a continuum."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import exprel

from conebin.physics.spectrum import Spectrum
from conebin.support.arrays import Vector

LADDER = (100.0, 150.0, 250.0, 400.0, 650.0, 1000.0, 2000.0, 5000.0)
"""keV. Bands end here where they can, so that cached ones serve other ranges. Its own ends are
those that photon transport is made for."""
USUAL_INDEX = 2.0
SPILL = 0.8
"""Photons down to this share of a band's lower edge can be measured inside it."""
HIGHEST = 8000.0
"""keV, of the photons that are followed."""

_NARROWEST = 1.2
"""The least ratio of an end band's edges."""
_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class Band:
    """Events with E₁ + E₂ from `low` to `high` keV, of photons whose spectrum is E^−index."""

    low: float
    high: float
    index: float = USUAL_INDEX

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"

    @cached_property
    def spectrum(self) -> Spectrum:
        """It reaches far above the band, since a photon may leave only part of its energy."""
        return Spectrum.power_law(self.index, SPILL * self.low, HIGHEST)

    @property
    def photons(self) -> float:
        """In the band, of a spectrum that is 1 per keV at 1 keV."""
        return _integral(self.index, self.low, self.high)

    @property
    def share(self) -> float:
        """Of the `spectrum`'s photons, that lie in the band."""
        return self.photons / _integral(self.index, SPILL * self.low, HIGHEST)


def bands_between(low: float, high: float, index: float, energies: Vector) -> tuple[Band, ...]:
    """A band that would hold next to none of the measured `energies` joins its neighbour."""
    edges = [low]
    for edge in (each for each in LADDER if _NARROWEST * low <= each <= high / _NARROWEST):
        below, above = np.histogram(energies, [edges[-1], edge, high])[0]
        edges += [edge] * bool(min(below, above) >= _FEWEST_EVENTS)
    return tuple(Band(*ends, index) for ends in pairwise([*edges, high]))


def _integral(index: float, low: float, high: float) -> float:
    span = np.log(high / low)
    return float(low ** (1 - index) * span * exprel((1 - index) * span))
