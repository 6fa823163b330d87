"""Where an event's photon came from, if the sky were even: p(n | event), in three parts.

One part is the event's own cone. One is a second cone on the same axis: that of the hits swapped,
or a wide skirt round the first. The rest is spread evenly. Their shares, widths and offsets are
tabulated for classes of θ, lever arm and number of hits, and fitted to simulated events.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from conebin.events.arm_profile import ArmProfile, peak
from conebin.physics.kinematics import cos_theta, scattered_energy
from conebin.responses.cone.cones import Cones
from conebin.support.arrays import Index, Mask, Matrix, Vector

PARTS = ("own cone", "second cone", "no cone")
_CLASS_DIMS = ("hits", "theta_class", "lever_class")
_THETA_CLASSES, _LEVER_CLASSES = 10, 5
_LOG_WIDTHS = np.linspace(np.log(np.radians(0.1)), np.log(np.radians(60)), 40)
"""Of the half width."""
_TAILS = (0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
_STEPS = 12
_DIFFERENCE = 0.02
_DAMPING = 4.0
"""Events' worth of information against any step, which holds a class with few events still."""


class Part(NamedTuple):
    """Each cone's density, per steradian, is its height times the profile at sharpness · ARM."""

    cones: Cones
    sharpness: Vector
    heights: Vector


@dataclass(frozen=True, eq=False)
class Origins:
    """`shares` is (3, classes); `offsets` and half `widths` are (2, classes), in radians."""

    line: float
    """keV. For a continuum it is 0, and each event's measured energy stands in."""
    theta_edges: Vector
    lever_edges: Vector
    tails: float
    shares: Matrix
    offsets: Matrix
    widths: Matrix
    swapped: Mask
    """Whether a class's second cone is that of the hits swapped."""
    frequency: Vector
    """Each class's share of the events."""

    def classes(self, cones: Cones, is_long: Mask) -> Index:
        """Events that are `is_long` have more than two hits."""
        levers = np.median(self.lever_edges) if cones.levers is None else cones.levers
        by_theta = is_long * _THETA_CLASSES + np.searchsorted(self.theta_edges, cones.theta)
        return by_theta * _LEVER_CLASSES + np.searchsorted(self.lever_edges, levers)

    def is_long(self, classes: Index) -> Mask:
        return classes >= _THETA_CLASSES * _LEVER_CLASSES

    def widened(self, factor: float) -> Self:
        return self if factor == 1 else replace(self, widths=self.widths * factor)

    @cached_property
    def profile(self) -> ArmProfile:
        """As wide as the ARM of all classes together."""
        arms = np.sinh(np.linspace(-7, 7, 1401)) / 500
        amounts = self.frequency * self.shares[:2] * [np.ones(len(self.swapped)), ~self.swapped]
        shapes = peak((arms[:, None, None] - self.offsets) / self.widths, self.tails)
        heights = np.sum(shapes * amounts / self.widths, axis=(1, 2))
        return ArmProfile(np.degrees(np.ptp(arms[heights > heights.max() / 2])), self.tails)

    def parts(self, cones: Cones, classes: Index, energies: Vector) -> tuple[list[Part], Vector]:
        """The two cones of each event, and the density of the rest."""
        parts = []
        for k, base in enumerate(self._bases(cones.theta, classes, energies)):
            theta, widths = (
                np.clip(base + self.offsets[k, classes], 0, np.pi),
                self.widths[k, classes],
            )
            own = replace(cones, theta=theta)
            if k and cones.apexes is not None and cones.levers is not None:
                back = (cones.levers * self.swapped[classes])[:, None] * cones.axes
                own = replace(own, apexes=cones.apexes - back)
            heights = self.shares[k, classes] / _on_sphere(theta, widths, self.tails)
            parts.append(Part(own, self.profile.half_width / widths, heights))
        return parts, self.shares[2, classes] / (4 * np.pi)

    def densities(
        self, theta: Vector, classes: Index, angles: Vector, energies: Vector | float = 0
    ) -> Matrix:
        """(3, events), at these `angles` from the axes."""
        own = [
            _density(angles, base + self.offsets[k, classes], self.widths[k, classes], self.tails)
            for k, base in enumerate(self._bases(theta, classes, energies))
        ]
        return self.shares[:, classes] * [*own, np.full(len(theta), 1 / (4 * np.pi))]

    def _bases(
        self, theta: Vector, classes: Index, energies: Vector | float
    ) -> tuple[Vector, Vector]:
        left = scattered_energy(total := self.line or energies, np.cos(theta))
        other = np.arccos(np.clip(-cos_theta(left, np.maximum(total - left, 1e-3)), -1, 1))
        return theta, np.where(self.swapped[classes], other, theta)

    def to_dataset(self) -> xr.Dataset:
        def table(values: np.ndarray, *dims: str, **attrs: str) -> xr.Variable:
            shape = (*values.shape[:-1], 2, _THETA_CLASSES, _LEVER_CLASSES)
            return xr.Variable((*dims, *_CLASS_DIMS), values.reshape(shape), attrs)

        return xr.Dataset(
            {
                "share": table(self.shares, "part"),
                "offset": table(self.offsets, "cone", units="rad"),
                "half_width": table(self.widths, "cone", units="rad"),
                "swapped": table(self.swapped),
                "frequency": table(self.frequency),
            },
            {
                "part": np.array(PARTS, object),
                "theta_edge": ("theta_edge", self.theta_edges, {"units": "rad"}),
                "lever_edge": ("lever_edge", self.lever_edges, {"units": "mm"}),
            },
            {"line": [self.line] if self.line else [], "tails": self.tails},
        )

    @classmethod
    def from_dataset(cls, tables: xr.Dataset) -> Self:
        names = ("share", "offset", "half_width", "swapped", "frequency")
        flat = [tables[name].values.reshape(*tables[name].shape[:-3], -1) for name in names]
        edges = tables["theta_edge"].values, tables["lever_edge"].values
        return cls(sum(tables.attrs["line"]), *edges, tables.attrs["tails"], *flat)


def has_many_hits(events: xr.Dataset) -> Mask:
    return np.broadcast_to(np.asarray(events.get("hits", 2)) > 2, events.sizes["event"])


def fit_origins(
    line: float, cones: Cones, is_long: Mask, angles: Vector, energies: Vector | float = 0
) -> Origins:
    """To weighted events from an even sky, whose sources lay at `angles` from their axes."""
    assert cones.levers is not None
    weights = cones.weights * cones.weights.sum() / np.sum(cones.weights**2)
    edges = (
        np.quantile(values, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
        for values, count in ((cones.theta, _THETA_CLASSES), (cones.levers, _LEVER_CLASSES))
    )
    ones = np.ones(2 * _THETA_CLASSES * _LEVER_CLASSES)
    width = np.clip(1.2 * np.quantile(np.abs(cones.theta - angles), 0.3), 0.003, 0.2)
    tables = (np.outer(each, ones) for each in ([0.6, 0.25, 0.15], [0, 0], [width, 4 * width]))
    start = Origins(line, next(edges), next(edges), 0.5, *tables, ones > 0, ones)  # type: ignore[call-arg]
    sample = _Sample(cones.theta, start.classes(cones, is_long), angles, energies, weights)
    start = replace(start, frequency=sample.by_class(1.0) / weights.sum())

    swapped, skirted = sample.climbed(start), sample.climbed(replace(start, swapped=ones < 0))
    best = _either(sample.value(swapped) > sample.value(skirted), swapped, skirted)
    best = max((replace(best, tails=each) for each in _TAILS), key=lambda o: sample.value(o).sum())
    return sample.climbed(best)


class _Sample(NamedTuple):
    theta: Vector
    classes: Index
    angles: Vector
    energies: Vector | float
    weights: Vector

    def by_class(self, values: Vector | float) -> Vector:
        count = 2 * _THETA_CLASSES * _LEVER_CLASSES
        return np.bincount(self.classes, self.weights * values, count).astype(float)

    def value(self, origins: Origins) -> Vector:
        """Each class's log-likelihood."""
        return self.by_class(np.log(origins.densities(*self[:4]).sum(axis=0)))

    def climbed(self, origins: Origins) -> Origins:
        """By Fisher's scoring, all classes at once. A step that loses is halved for the next."""
        lengths, value = np.ones(len(origins.swapped)), self.value(origins)
        for _ in range(_STEPS):
            parts = origins.densities(*self[:4])
            scores = [parts[:2] / parts.sum(axis=0) - origins.shares[:2, self.classes]]
            for step in np.repeat(_DIFFERENCE * np.eye(3)[1:], 2, axis=1):
                moved = _stepped(origins, step[:, None]).densities(*self[:4])
                scores.append((moved - parts)[:2] / parts.sum(axis=0) / _DIFFERENCE)
            rows, information = np.vstack(scores), np.zeros((len(value), 6, 6))
            for i, j in zip(*np.triu_indices(6), strict=True):
                information[:, i, j] = information[:, j, i] = self.by_class(rows[i] * rows[j])
            pulls = np.transpose([self.by_class(row) for row in rows])[..., None]
            steps = np.linalg.solve(information + _DAMPING * np.eye(6), pulls)[..., 0].T
            trial = _stepped(origins, lengths * steps / np.abs(steps).max(axis=0).clip(1))
            better = (reached := self.value(trial)) > value
            origins, value = _either(better, trial, origins), np.maximum(value, reached)
            lengths = np.where(better, np.minimum(2 * lengths, 1), lengths / 2)
        return origins


def _stepped(origins: Origins, steps: Matrix) -> Origins:
    """By two rows each of log odds, of offsets in widths, and of log widths."""
    shares = origins.shares * np.exp(np.pad(steps[:2], ((0, 1), (0, 0))))
    widths = np.clip(origins.widths * np.exp(steps[4:]), *np.exp(_LOG_WIDTHS[[0, -1]]))
    offsets = origins.offsets + steps[2:4] * origins.widths
    return replace(origins, shares=shares / shares.sum(axis=0), offsets=offsets, widths=widths)


def _either(chosen: Mask, first: Origins, second: Origins) -> Origins:
    """The `chosen` classes of the first, and the others of the second."""
    names = ("shares", "offsets", "widths", "swapped")
    return replace(
        first, **{n: np.where(chosen, getattr(first, n), getattr(second, n)) for n in names}
    )  # type: ignore[arg-type]


def _density(angles: Vector, theta: Vector, widths: Vector, tails: float) -> Vector:
    theta = np.clip(theta, 0, np.pi)
    return peak((theta - angles) / widths, tails) / _on_sphere(theta, widths, tails)


def _on_sphere(theta: Vector, widths: Vector, tails: float) -> Vector:
    """The integral of a cone's profile over all directions."""
    from scipy.ndimage import map_coordinates

    rows = (np.log(widths) - _LOG_WIDTHS[0]) / (_LOG_WIDTHS[1] - _LOG_WIDTHS[0])
    places = [rows, np.degrees(theta)]
    return widths * map_coordinates(_integrals(tails), places, order=1, mode="nearest")


@lru_cache(maxsize=8)
def _integrals(tails: float) -> Matrix:
    """Over the width, for each of `_LOG_WIDTHS` and each degree of θ."""
    x, theta = np.sinh(np.linspace(-7.5, 7.5, 301)), np.radians(np.arange(181))[:, None]
    steps = 2 * np.pi * peak(x, tails) * np.gradient(x)
    return np.array([np.sin(np.clip(theta + w * x, 0, np.pi)) @ steps for w in np.exp(_LOG_WIDTHS)])
