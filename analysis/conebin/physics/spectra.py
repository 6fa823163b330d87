"""The shapes of continua: dN/dE at keV, up to a factor. Each default is a typical value."""

from collections.abc import Callable

import numpy as np

from conebin.support.arrays import Vector

PIVOT = 100.0  # keV


def power_law(energy: Vector, index: float = 2.0) -> Vector:
    """E^−index."""
    return (energy / PIVOT) ** -index


def cutoff_power_law(energy: Vector, index: float = 1.0, cutoff: float = 500.0) -> Vector:
    """E^−index exp(−E / cutoff)."""
    return power_law(energy, index) * np.exp(-energy / cutoff)


def band(
    energy: Vector, index: float = 1.0, peak: float = 300.0, high_index: float = 2.5
) -> Vector:
    """A cut-off power law that turns smoothly into E^−high_index (Band and others, 1993).

    The indices are his −α < 2 and −β > −α. E² dN/dE is largest at `peak`, if `high_index` > 2.
    """
    cutoff = peak / (2 - index)
    below = np.minimum(energy, (high_index - index) * cutoff)
    return cutoff_power_law(below, index, cutoff) * (energy / below) ** -high_index


SPECTRA: dict[str, Callable[..., Vector]] = {
    "power-law": power_law,
    "cutoff": cutoff_power_law,
    "band": band,
}
