"""The response that needs no model of the camera: k(v,u) / Z(u).

k = K(θ − angle(axis, n)) · W(θ), and Z is the mean of k over shuffled events. Every θ is paired
with every axis, so Z carries no noise from one particular shuffle. An axis stays with its apex
and its attitude, so the acceptance that Z stands for turns with the camera.

W is 1/√(sin²θ + h²) for a faint source in a background that comes from all round. A source that
makes most of the events also makes their distribution p(θ), and then the ratio to shuffled
events is K/p(θ). `flattening` moves W geometrically from the first (0) to the second (1).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conebin.responses.cone.arm_profile import ANGLES, STEPS, ArmProfile
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points, pair_sums, pair_values
from conebin.support.arrays import Matrix, Vector

_THETA = ANGLES[STEPS:]
_FOURIER_LENGTH = 1 << 14
_RAREST = 0.02
"""The floor of p(θ), relative to its mean, which keeps single events from deciding anything."""


class Shuffled:
    """Events with their θ shuffled against their axes, held as the two distributions."""

    def __init__(self, cones: Cones) -> None:
        shares = cones.weights / cones.weights.sum()
        self.axes = replace(cones, theta=np.zeros(len(cones)), weights=shares)
        fraction, below = np.modf(cones.theta * (STEPS / np.pi))
        histogram = np.bincount(below.astype(int), shares * (1 - fraction), STEPS + 2)
        histogram += np.bincount(below.astype(int) + 1, shares * fraction, STEPS + 2)
        self.theta_shares = histogram[: STEPS + 1]

        # Silverman's rule for the width, and the histogram mirrored at 0° and 180°.
        spread = np.sqrt(shares @ (cones.theta - shares @ cones.theta) ** 2)
        width = max(spread * (shares @ shares) ** 0.2, np.radians(1))
        mirrored = np.concatenate([self.theta_shares, self.theta_shares[-2:0:-1]])
        smoothing = np.exp(-((np.arange(STEPS + 1) * width) ** 2) / 2)
        smooth = np.fft.irfft(np.fft.rfft(mirrored) * smoothing)[: STEPS + 1]
        self.theta_density = smooth * STEPS + _RAREST


@dataclass(frozen=True)
class ConeResponse:
    shuffled: Shuffled
    profile: ArmProfile
    flattening: float

    def columns(self, cones: Cones, points: Points) -> Matrix:
        """k/Z in float32, shape (cones, points)."""
        out = np.empty((len(cones), len(points)), np.float32)
        self.fill(cones, points, out, 0)
        return out

    def fill(self, cones: Cones, points: Points, out: Matrix, first: int) -> None:
        """Write k/Z into the columns of `out` from `first` on."""
        table = self.profile.table(points.blurs)
        scale = 1 / self._shuffled_mean(points, table)
        pair_values(cones, points, table, self._factors(cones), scale, out, first)

    def moments(self, cones: Cones, points: Points, weights: Matrix) -> Matrix:
        """Σ weights[0] · k/Z and Σ weights[1] · (k/Z)² at each point, with no matrix kept."""
        table = self.profile.table(points.blurs)
        powers = np.array([[1], [2]])
        sums = pair_sums(cones, points, table, weights * self._factors(cones) ** powers)
        return sums / self._shuffled_mean(points, table) ** powers

    @cached_property
    def _theta_factors(self) -> Vector:
        """W at each of `_THETA`."""
        faint, bright = self.profile.density(_THETA), 1 / self.shuffled.theta_density
        return faint ** (1 - self.flattening) * bright**self.flattening

    def _factors(self, cones: Cones) -> Vector:
        steps = cones.theta * (STEPS / np.pi)
        below = np.minimum(steps.astype(np.intp), STEPS - 1)
        return self._theta_factors[below] + (steps - below) * np.diff(self._theta_factors)[below]

    def _shuffled_mean(self, points: Points, table: Matrix) -> Vector:
        """Z. Averaging k over θ first leaves one function of the angle to each axis."""
        weights = (self.shuffled.theta_shares * self._theta_factors)[::-1]
        spectrum = np.fft.rfft(table, _FOURIER_LENGTH) * np.fft.rfft(weights, _FOURIER_LENGTH)
        averaged = np.fft.irfft(spectrum, _FOURIER_LENGTH)[:, STEPS : 3 * STEPS + 1]
        axes = self.shuffled.axes
        return pair_sums(axes, points, averaged, np.array([axes.weights, axes.weights]))[0]
