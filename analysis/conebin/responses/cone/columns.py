"""The response that needs no model of the camera: k(v,u) / Z(u).

k = K(θ − angle(axis, n)) · W(θ), and Z is the mean of k over shuffled events. Every θ is paired
with every axis, so Z carries no noise from one particular shuffle. An axis stays with its apex
and its attitude, so the acceptance that Z stands for turns with the camera.

W is 1/√(sin²θ + h²) for a faint source in a background that comes from all round. A source that
makes most of the events also makes their distribution p(θ), and then the ratio to shuffled
events is K/p(θ). `flattening` moves W geometrically from the first (0) to the second (1).
"""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from conebin.estimation.operator import Operator
from conebin.responses.cone.arm_profile import ANGLES, STEPS, ArmProfile
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points, pair_sums, pair_values
from conebin.responses.projection import Tuning
from conebin.support.arrays import Index, Matrix, Vector

_THETA = ANGLES[STEPS:]
_FOURIER_LENGTH = 1 << 14
_RAREST = 0.02
"""The floor of p(θ), relative to its mean, which keeps single events from deciding anything."""


def _shape(profile: ArmProfile, flattening: float) -> Vector:
    """The response's parameters as they are fitted."""
    *scales, offset = astuple(profile)
    return np.array([*np.log(scales), offset / profile.fwhm, flattening])


_NAMES = ("width", "tails", "shoulder's height", "shoulder's width", "offset", "flattening")
# Two cones always cross, so a few events alone would shrink the profile to nothing. A normal
# prior about the usual shape stops that, and gives way to a few dozen events.
_USUAL = _shape(ArmProfile(5, falloff=1, shoulder_height=0.02, shoulder_width=15), 0.5)
_PRIOR_SPREAD = np.array([0.7, 0.3, 1.5, 0.5, 0.1, 0.5])
_LOWEST = _shape(
    ArmProfile(0.3, falloff=0.5, shoulder_height=1e-4, shoulder_width=5, offset=-0.3), 0
)
_HIGHEST = _shape(ArmProfile(30, falloff=4, shoulder_height=0.7, shoulder_width=60, offset=30), 1)
_GIVEN = ArmProfile(1, falloff=1.5, shoulder_height=0.005)


def tuning_of(arm_fwhm: float | None, *, near: bool) -> Tuning:
    """Where a fit starts. An `arm_fwhm`, in degrees, fixes the profile."""
    limits = np.array([_LOWEST, _HIGHEST])
    if arm_fwhm is not None:
        # Free tails would swallow extended emission, just as a free width does.
        limits[:, :-1] = _shape(replace(_GIVEN, fwhm=arm_fwhm), 0)[:-1]
    if near:
        # Parallax moves the ARM's peak too, so a free offset would spoil the distance.
        limits[:, _NAMES.index("offset")] = 0
    usual = _USUAL.clip(*limits)
    return Tuning(_NAMES, usual, usual, _PRIOR_SPREAD, *limits)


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
class ConeColumns:
    shuffled: Shuffled
    profile: ArmProfile
    flattening: float

    @classmethod
    def of_shape(cls, shuffled: Shuffled, shape: Vector) -> "ConeColumns":
        fwhm, falloff, height, width = np.exp(shape[:-2]).tolist()
        offset, flattening = shape[-2:].tolist()
        return cls(shuffled, ArmProfile(fwhm, falloff, height, width, offset * fwhm), flattening)

    def reshaped(self, shape: Vector) -> "ConeColumns":
        return self.of_shape(self.shuffled, shape)

    def at(self, cones: Cones, points: Points) -> Matrix:
        """k/Z in float32, shape (cones, points)."""
        out = np.empty((len(cones), len(points)), np.float32)
        self.fill(cones, points, out, 0)
        return out

    def fill(
        self, cones: Cones, points: Points, out: Matrix, first: int, scales: Vector | None = None
    ) -> None:
        """Write k/Z into the columns of `out` from `first` on."""
        table = self.profile.table(points.blurs)
        scales = 1 / self._shuffled_mean(points, table) if scales is None else scales
        pair_values(cones, points, table, self._factors(cones), scales, out, first)

    def sums(self, cones: Cones, points: Points, weights: Vector) -> Matrix:
        """Σ weights · k and Σ weights · k² at each point, with no matrix kept."""
        weights = weights * self._factors(cones) ** np.array([[1], [2]])
        return pair_sums(cones, points, self.profile.table(points.blurs), weights)

    def scales(self, points: Points) -> Vector:
        """1/Z."""
        return 1 / self._shuffled_mean(points, self.profile.table(points.blurs))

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


class ConeOperator(Operator):
    """k/Z at some points, computed as it is needed."""

    def __init__(self, columns: ConeColumns, cones: Cones, points: Points) -> None:
        self._columns, self._cones, self.points = columns, cones, points
        self.shape = len(cones), len(points)

    @cached_property
    def _scales(self) -> Vector:
        return self._columns.scales(self.points)

    def forward(self, share: Vector) -> Vector:
        used = np.flatnonzero(share)
        return self.columns(used) @ share[used]

    def adjoint(self, weights: Vector) -> Vector:
        return self._columns.sums(self._cones, self.points, weights)[0] * self._scales

    def squared_adjoint(self, weights: Vector) -> Vector:
        return self._columns.sums(self._cones, self.points, weights)[1] * self._scales**2

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        cones = self._cones if bins is None else self._cones[bins]
        out = np.empty((len(cones), len(chosen)), np.float32)
        self._columns.fill(cones, self.points[chosen], out, 0, self._scales[chosen])
        return out
