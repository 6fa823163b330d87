"""The events that lie on no source's cone, as a ratio to the shuffled events.

Their θ need not be spread like a source's: partly absorbed photons crowd at large θ. With a flat
ratio, that surplus would be imaged as a source at right angles to a camera's cone axes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.responses.cone.cones import Cones
from conebin.support.arrays import Matrix, Vector

_MOST_BANDS = 8
_EVENTS_PER_BAND = 100
_PRIOR_EVENTS = 3.0
"""Added to every band, so that none is empty and a few events leave the ratio flat."""


@dataclass(frozen=True)
class Unmodelled:
    """The ratio, which is linear in θ between `knots` (radians)."""

    knots: Vector
    heights: Vector

    def column(self, cones: Cones) -> Vector:
        """The ratio at each of `cones`, over which its mean is 1."""
        ratio = np.interp(cones.theta, self.knots, self.heights)
        return ratio / np.average(ratio, weights=cones.weights)


class Bands:
    """Triangles in θ, one at each of some quantiles, from which a fit builds the ratio."""

    def __init__(self, cones: Cones) -> None:
        count = np.clip(len(cones) // _EVENTS_PER_BAND, 1, _MOST_BANDS)
        self._cones, quantiles = cones, (np.arange(count) + 0.5) / count
        self._knots = np.unique(np.quantile(cones.theta, quantiles, method="nearest"))

    @cached_property
    def flat_shares(self) -> Vector:
        """The share of each band in a ratio of 1."""
        return np.average(self._triangles, axis=0, weights=self._cones.weights)

    @cached_property
    def columns(self) -> Matrix:
        """(cones, bands), each with a mean of 1."""
        return self._triangles / self.flat_shares

    def ratio(self, shares: Vector) -> Unmodelled:
        """From each band's share of all the events."""
        prior = _PRIOR_EVENTS * len(shares) / self._cones.weights.sum()
        return Unmodelled(self._knots, shares / self.flat_shares + prior)

    @property
    def _triangles(self) -> Matrix:
        peaks = np.eye(len(self._knots))
        return np.column_stack([np.interp(self._cones.theta, self._knots, peak) for peak in peaks])
