"""The response that needs no model of the camera: k(v,u) / Z(u).

k = K(θ − angle(axis, n)) / √(sin²θ + h²), and Z is the mean of k over shuffled events. Every θ
is paired with every axis, so Z carries no noise from one particular shuffle. An axis stays with
its apex and its attitude, so the acceptance that Z stands for turns with the camera.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conebin.arrays import Matrix, Vector
from conebin.models.arm_profile import STEPS, ArmProfile
from conebin.models.cone_kernels import Points, pair_sums, pair_values
from conebin.models.cones import Cones

_FOURIER_LENGTH = 1 << 14


@dataclass(frozen=True)
class ConeResponse:
    """An ARM profile, and the `sample` of events whose shuffles stand in for the acceptance."""

    profile: ArmProfile
    sample: Cones

    def columns(self, cones: Cones, points: Points) -> Matrix:
        """k/Z in float32, shape (cones, points)."""
        out = np.empty((len(cones), len(points)), np.float32)
        self.fill(cones, points, out, 0)
        return out

    def fill(self, cones: Cones, points: Points, out: Matrix, first: int) -> None:
        """Write k/Z into the columns of `out` from `first` on."""
        table = self.profile.table(points.blurs)
        scale = 1 / self._shuffled_mean(points, table)
        pair_values(cones, points, table, self.profile.density(cones.theta), scale, out, first)

    def moments(self, cones: Cones, points: Points, weights: Matrix) -> Matrix:
        """Σ weights[0] · k/Z and Σ weights[1] · (k/Z)² at each point, with no matrix kept."""
        table = self.profile.table(points.blurs)
        powers = np.array([[1], [2]])
        sums = pair_sums(
            cones, points, table, weights * self.profile.density(cones.theta) ** powers
        )
        return sums / self._shuffled_mean(points, table) ** powers

    def _shuffled_mean(self, points: Points, table: Matrix) -> Vector:
        """Z. Averaging K over θ first leaves one function of the angle to each axis."""
        spectrum = np.fft.rfft(table, _FOURIER_LENGTH) * self._theta_spectrum
        averaged = np.fft.irfft(spectrum, _FOURIER_LENGTH)[:, STEPS : 3 * STEPS + 1]
        shares = self.sample.weights / self.sample.weights.sum()
        return pair_sums(self._closed, points, averaged, np.array([shares, shares]))[0]

    @cached_property
    def _closed(self) -> Cones:
        return replace(self.sample, theta=np.zeros(len(self.sample)))

    @cached_property
    def _theta_spectrum(self) -> np.ndarray:
        """The transform of the histogram of 180° − θ, weighted as k weights it."""
        sample = self.sample
        weights = self.profile.density(sample.theta) * sample.weights / sample.weights.sum()
        fraction, below = np.modf((np.pi - sample.theta) * (STEPS / np.pi))
        histogram = np.bincount(below.astype(int), weights * (1 - fraction), STEPS + 2)
        histogram += np.bincount(below.astype(int) + 1, weights * fraction, STEPS + 2)
        return np.fft.rfft(histogram, _FOURIER_LENGTH)
