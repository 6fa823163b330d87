"""The response that needs no model of the camera: k(v,u) / Z(u).

k = K(θ − angle(axis, n)) · W(θ), and Z is the mean of k over shuffled events. Every θ is paired
with every axis, so Z carries no noise from one particular shuffle. An axis stays with its apex
and its attitude, so the acceptance that Z stands for turns with the camera.

W is 1/√(sin²θ + h²) for a faint source in a background that comes from all round. A source that
makes most of the events also makes their distribution p(θ), and then the ratio to shuffled
events is K/p(θ). `flattening` moves W geometrically from the first (0) to the second (1).

Each cone has its own width, whose logarithm is linear in the cone's traits with some `slopes`.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from conebin.estimation.operator import Operator
from conebin.events.arm_profile import ANGLES, GAUSSIAN, STEPS, ArmProfile, disc_filters
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points, pair_sums, pair_values
from conebin.responses.projection import Tuning
from conebin.support.arrays import Index, Matrix, Vector

_THETA = ANGLES[STEPS:]
_COARSER, _FOURIER_LENGTH = 4, 3 << 10
"""Z is smooth, so its tables have longer steps."""
_WIDTH_NODES = 8
_TRAITS = Cones(np.empty((0, 3)), _THETA[::_COARSER], np.empty(0)).traits
_RAREST = 0.02
"""The floor of p(θ), relative to its mean, which keeps single events from deciding anything."""


# Two cones always cross, so a few events alone would shrink the profile to nothing. A normal
# prior about the usual shape stops that, and gives way to a few dozen events.
_PARAMETERS = {  # usual, the prior's spread, lowest, highest
    "width": (np.log(5), 0.7, np.log(0.3), np.log(40)),
    "tails": (0.8, 0.4, GAUSSIAN, 2),
    "shoulder": (np.log(0.02), 1.5, np.log(1e-4), np.log(0.7)),
    "shoulder's width": (np.log(15), 0.5, np.log(5), np.log(60)),
    "offset": (0, 0.1, -1, 1),
    "flattening": (0.5, 0.5, 0, 1),
    "width by lever arm": (0, 0.25, -1, 0.3),
    "width by cos θ": (0, 0.25, -1.5, 1.5),
    "width by sin θ": (0, 0.25, -1.5, 1.5),
}
_AT_LIMIT = {  # The other parameters reach a limit for good cameras too.
    (
        "width",
        False,
    ): "The ARM is narrower than its limit of 0.3°, so errors are on the large side.",
    ("width", True): "The ARM's width stopped at its limit, so the cones show no clear source. "
    "Check the events' units and order, or give --arm.",
    **dict.fromkeys(
        [("offset", False), ("offset", True)],
        "The ARM's offset stopped at its limit of one FWHM. Try --gain auto, or --volume.",
    ),
}
_WITHOUT_POINTS = {"tails": 2 / 3, "shoulder": np.log(0.005)}


def tuning_of(arm_fwhm: float | None, *, near: bool) -> Tuning:
    """Where a fit starts. An `arm_fwhm`, in degrees, is the narrowest width, and the last."""
    rows = dict(_PARAMETERS)
    if arm_fwhm is not None:
        rows["width"] = (np.log(arm_fwhm), 0.7, np.log(arm_fwhm), np.log(max(arm_fwhm, 40)))
    if near:  # Parallax moves the ARM's peak too, so a free offset would spoil the distance.
        rows["offset"] = (0, 0.1, 0, 0)
    usual, spread, lowest, highest = np.transpose(list(rows.values()))
    return Tuning(tuple(rows), usual, usual, spread, lowest, highest, arm_fwhm)


def with_usual_tails(tuning: Tuning) -> Tuning:
    """With only its width. Without a point to fit them to, tails swallow extended emission."""
    values = np.array(
        [_WITHOUT_POINTS.get(*each) for each in zip(tuning.names, tuning.usual, strict=True)]
    )
    return tuning._replace(values=values, usual=values, lowest=values, highest=values)


def with_low_shoulder(tuning: Tuning) -> Tuning:
    """Beside a glow, a high shoulder cannot be told from it, and would claim its events."""
    highest = np.where(
        np.equal(tuning.names, "shoulder"), _WITHOUT_POINTS["shoulder"], tuning.highest
    )
    return tuning._replace(highest=highest, values=np.minimum(tuning.values, highest))


def at_limits(tuning: Tuning) -> list[str]:
    """A sentence for each parameter that the fit pushed against a limit."""
    rows = zip(tuning.names, tuning.values, tuning.lowest, tuning.highest, strict=True)
    stuck = [(name, at > low) for name, at, low, high in rows if low < high and not low < at < high]
    return [_AT_LIMIT[each] for each in stuck if each in _AT_LIMIT]


class Shuffled:
    """Events with their θ shuffled against their axes, held as the two distributions."""

    def __init__(self, cones: Cones) -> None:
        shares = cones.weights / cones.weights.sum()
        self.traits = cones.traits
        self.log_levers = np.quantile(self.traits[0], (np.arange(5) + 0.5) / 5)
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
        self._kept: dict[Hashable, Any] = {}

    def kept(self, key: Hashable, work: Callable[[], Any]) -> Any:
        """`work()`, unless it was among the last few."""
        if (value := self._kept.get(key)) is None:
            self._kept = dict([*list(self._kept.items())[-3:], (key, value := work())])
        return value


@dataclass(frozen=True)
class ConeColumns:
    shuffled: Shuffled
    profile: ArmProfile
    flattening: float
    slopes: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def of_shape(cls, shuffled: Shuffled, shape: Vector) -> "ConeColumns":
        width, tails, height, reach, offset, flattening, *slopes = shape.tolist()
        fwhm = math.exp(width)
        profile = ArmProfile(fwhm, tails, math.exp(height), math.exp(reach), offset * fwhm)
        return cls(shuffled, profile, flattening, tuple(slopes))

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
        table, sharpness = self.profile.table(self._blurs(points)), self.sharpness(cones)
        scales = self.scales(points) if scales is None else scales
        pair_values(
            cones, points, table, self.factors(cones) * sharpness, scales, out, first, sharpness
        )

    def sums(self, cones: Cones, points: Points, weights: Vector | Matrix) -> Matrix:
        """Σ weights · k and Σ weights · k² at each point. Each may have its own row of weights."""
        sharpness = self.sharpness(cones)
        weights = weights * (self.factors(cones) * sharpness) ** np.array([[1], [2]])
        return pair_sums(cones, points, self.profile.table(self._blurs(points)), weights, sharpness)

    def scales(self, points: Points) -> Vector:
        """1/Z. Averaging k over θ first leaves one function of the angle to each axis."""
        period = _FOURIER_LENGTH * _COARSER * np.pi / STEPS
        filters = disc_filters(tuple(points.blurs()), len(self._averaged_spectrum), period)
        coarse = np.fft.irfft(self._averaged_spectrum * filters)[:, STEPS // _COARSER :]
        steps = np.arange(2 * STEPS + 1) / _COARSER
        rows = [np.interp(steps, np.arange(len(row)), row) for row in np.maximum(coarse, 1e-12)]
        return 1 / self._shuffled_means(points, np.array(rows))

    def _shuffled_means(self, points: Points, table: Matrix) -> Vector:
        axes = self.shuffled.axes
        return pair_sums(axes, points, table, np.tile(axes.weights, (2, 1)))[0]

    def _blurs(self, points: Points) -> Vector:
        return points.blurs(2 * self.profile.half_width if any(self.slopes) else np.inf)

    def sharpness(self, cones: Cones) -> Vector:
        """The profile's width over each cone's. Its mean is 1, so the peak's height is kept."""
        return np.exp(-(self.slopes @ cones.traits)) / self._mean_sharpness

    @cached_property
    def _mean_sharpness(self) -> float:
        return float(np.exp(-(self.slopes @ self.shuffled.traits)) @ self.shuffled.axes.weights)

    @cached_property
    def _theta_factors(self) -> Vector:
        """W at each of `_THETA`."""
        faint, bright = self.profile.density(_THETA), 1 / self.shuffled.theta_density
        return faint ** (1 - self.flattening) * bright**self.flattening

    def factors(self, cones: Cones) -> Vector:
        """W of each cone."""
        steps = cones.theta * (STEPS / np.pi)
        below = np.minimum(steps.astype(np.intp), STEPS - 1)
        return self._theta_factors[below] + (steps - below) * np.diff(self._theta_factors)[below]

    @cached_property
    def _averaged_spectrum(self) -> Vector:
        """Of the mean of k over θ and the lever arm. Widths are interpolated between a few."""
        # Most of a fit's trial shapes change one of the two factors alone.
        low, high, spectra = self.shuffled.kept(
            (self.profile.fwhm, self.flattening, self.slopes), self._width_spectra
        )
        return np.sum(_stretched_spectra(self.profile, low, high) * spectra, axis=0)

    def _width_spectra(self) -> tuple[float, float, np.ndarray]:
        """The range of the log sharpness, and the spectrum of the θs at each of some within it."""
        weights = self.shuffled.theta_shares * self._theta_factors
        weights = np.convolve(weights, np.bartlett(2 * _COARSER + 1), "same")[::_COARSER]
        logs = -(self.slopes @ _TRAITS) - self.slopes[0] * self.shuffled.log_levers[:, None]
        logs -= np.log(self._mean_sharpness)
        low, high = logs[:, weights > 0].min(), logs[:, weights > 0].max() + 1e-9
        places = np.clip((logs - low) / (high - low), 0, 1) * (_WIDTH_NODES - 1)
        shares = np.maximum(1 - np.abs(places - np.arange(_WIDTH_NODES)[:, None, None]), 0)
        return low, high, np.fft.rfft((shares.mean(axis=1) * weights)[:, ::-1], _FOURIER_LENGTH)


@lru_cache(maxsize=4)
def _stretched_spectra(profile: ArmProfile, low: float, high: float) -> np.ndarray:
    """Of the profile at each of some sharpnesses, between these logarithms."""
    sharp, count = profile.table(np.zeros(1))[0], STEPS // _COARSER + 1
    edges = (np.arange(2 * count) - count + 0.5) * (_COARSER * np.pi / STEPS)
    stretched = np.exp(np.linspace(low, high, _WIDTH_NODES))[:, None] * edges
    profiles = np.diff(np.interp(stretched, ANGLES, np.cumsum(sharp) - sharp / 2)) / _COARSER
    return np.fft.rfft(profiles, _FOURIER_LENGTH)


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

    def scores(self, weights: Vector, squared: Vector) -> tuple[Vector, Vector]:
        linear, squares = self._columns.sums(self._cones, self.points, np.array([weights, squared]))
        return linear * self._scales, squares * self._scales**2

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        cones = self._cones if bins is None else self._cones[bins]
        out = np.empty((len(cones), len(chosen)), np.float32)
        self._columns.fill(cones, self.points[chosen], out, 0, self._scales[chosen])
        return out
