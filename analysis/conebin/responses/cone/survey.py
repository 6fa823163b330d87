"""A first look everywhere, which finds the clear sources and fits the cone response to them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from conebin.estimation.operator import with_columns
from conebin.estimation.problem import Problem
from conebin.grids.domain import Domain
from conebin.grids.grid import Grid
from conebin.grids.trials import AnyDirection, AnyPlace
from conebin.responses.components import Component
from conebin.responses.cone.columns import (
    ConeColumns,
    ConeOperator,
    Shuffled,
    tuning_of,
    with_low_shoulder,
    with_usual_tails,
)
from conebin.responses.cone.cones import Cones, cones_of, sample_events
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.projection import ConeProjection
from conebin.responses.cone.unmodelled import Remainder
from conebin.responses.projection import Observation, SourceFinder, Tuning
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

_ARM_RANGE = (0.1, 60.0)
_MOST_SOURCES = 12
_FAR_EVENTS = (30_000, 300_000)
"""The search looks at this many events, and then at more if it found nothing."""
_NEAR_EVENTS = 15_000
_SHARE_STEPS = 10


@dataclass(frozen=True)
class Emission:
    """Clear `sources`, brightest first, the response's shape, and the fit's `gain` in nats."""

    sources: Matrix
    sizes: Vector
    """Each one's radius, in the unit of its x, y and z."""
    shares: Vector
    columns: ConeColumns
    tuning: Tuning
    gain: float
    sample: Observation
    rest: Vector
    """The density of the events from no source, at each of the sample's."""
    widest: float = 0.0
    """The largest source's radius, in degrees."""

    @property
    def places(self) -> Matrix:
        """The sources as (x, y, z, w)."""
        return np.pad(self.sources, ((0, 0), (0, 4 - self.sources.shape[1])))

    def each_at(self, columns: ConeColumns, cones: Cones, bin_size: float = 0.0) -> Matrix:
        """The sources' columns, one a row."""
        widths = np.hypot(self.sizes * np.sqrt(3), bin_size)
        rows = [
            columns.at(cones, Points(p[None], w))[:, 0]
            for p, w in zip(self.places, widths, strict=True)
        ]
        return np.reshape(rows, (-1, len(cones)))

    def outline(self) -> Matrix:
        """Far sources, and then four directions on the rim of each that is extended."""
        sky, steps = AnyDirection(), np.vstack([np.eye(2), -np.eye(2)])
        pairs = zip(self.sources, np.degrees(np.tan(self.sizes.clip(0, 1))), strict=True)
        return np.vstack(
            [self.sources, *(sky.shifted(p, size * steps) for p, size in pairs if size)]
        )

    def columns_on(self, cones: Cones) -> ConeColumns:
        """The fitted response, normalised on the shuffles of `cones`."""
        return replace(self.columns, shuffled=Shuffled(cones))


@dataclass(frozen=True)
class Survey:
    """Without an `arm_fwhm`, in degrees, the ARM is fitted."""

    find: SourceFinder
    arm_fwhm: float | None = None
    most_sources: int = _MOST_SOURCES

    def __post_init__(self) -> None:
        if self.arm_fwhm is not None and not _ARM_RANGE[0] <= self.arm_fwhm <= _ARM_RANGE[1]:
            raise InputError(
                "--arm is {}. Give the camera's ARM as a FWHM from {:g}° to {:g}°, which "
                "`conebin arm` measures on a point source.".format(self.arm_fwhm, *_ARM_RANGE)
            )

    def far(self, observation: Observation) -> Emission:
        """With the sources as unit vectors."""
        for limit in _FAR_EVENTS:
            sample, cones = _sampled(observation, limit)
            emission = self._over(AnyDirection(frame=observation.frame), sample, cones)
            if len(emission.sources) or limit >= observation.events.sizes["event"]:
                break
        return emission

    def near(self, observation: Observation) -> Emission:
        """With the sources as (x, y, z, w), at (x, y, z)/w in mm; w = 0 is infinitely far."""
        sample, cones = _sampled(observation, _NEAR_EVENTS)
        assert cones.apexes is not None
        middle = cones.apexes.mean(axis=0)
        radius = max(float(np.sqrt(cones.apexes.var(axis=0).sum())), 1.0)
        found = self._over(
            AnyPlace(), sample, replace(cones, apexes=(cones.apexes - middle) / radius)
        )
        w = np.maximum(found.sources[:, 3:], 0)
        sources = np.hstack([found.sources[:, :3] * radius + w * middle, w])
        return replace(found, sources=sources, sizes=found.sizes * radius)

    def _over(self, grid: Grid, sample: Observation, cones: Cones) -> Emission:
        tuning = tuning_of(self.arm_fwhm, near=len(grid.sides) > 2)
        columns = ConeColumns.of_shape(Shuffled(cones), tuning.values)
        backgrounds = (Component(np.ones(len(cones)), "unmodelled"),)
        trials = ConeOperator(columns, cones, Points.of_cells(grid))
        projection = _TrialProjection(
            problem=_problem(trials, cones, backgrounds),
            trials=trials,
            domain=Domain(grid),
            observation=sample,
            name="cone",
            arm_fwhm=columns.profile.fwhm,
            backgrounds=backgrounds,
            tuning=tuning,
            columns=columns,
            cones=cones,
        )
        found = self.find(projection, self.most_sources)
        tuned = found.projection.tuning or tuning
        sizes = np.radians([each.size for each in found.places])
        if self.arm_fwhm is not None and sizes.all():
            tuned = with_usual_tails(tuned)
        sources = np.array([each.position for each in found.places] or grid.points()[:0])
        rest = found.projection.backgrounds[0].column * max(1 - found.shares.sum(), 1e-6)
        columns = columns.reshaped(tuned.values)
        return Emission(
            sources,
            sizes,
            found.shares,
            columns,
            tuned,
            found.gain,
            sample,
            rest,
            np.degrees(sizes.max(initial=0)),
        )


def lone_point(observation: Observation, source: Vector, arm_fwhm: float) -> Emission:
    """A source that is known to lie at (x, y, z, w), under a usual profile of this width."""
    sample, cones = _sampled(observation, _FAR_EVENTS[0])
    tuning = tuning_of(arm_fwhm, near=bool(source[3]))
    columns = ConeColumns.of_shape(Shuffled(cones), tuning.values)
    column, share = columns.at(cones, Points(source[None]))[:, 0], 0.5
    for _ in range(_SHARE_STEPS):
        share = np.average(share * column / (share * column + 1 - share), weights=cones.weights)
    sources, rest = source[None, : 3 + bool(source[3])], np.full(len(cones), 1 - share + 1e-6)
    return Emission(sources, np.zeros(1), np.array([share]), columns, tuning, 0.0, sample, rest)


@dataclass(frozen=True, kw_only=True, eq=False)
class _TrialProjection(ConeProjection):
    """Its operator keeps no matrix, and so can follow the tuning."""

    trials: ConeOperator

    def squared_adjoint(self, weights: Vector) -> Vector:
        return self.scores(weights, weights)[1]

    def scores(self, weights: Vector, squared: Vector) -> tuple[Vector, Vector]:
        return self.trials.scores(weights, squared)

    def adapted(self, columns: Matrix, shares: Vector, radius: float) -> Self:
        remainder = Remainder(self.cones, columns, shares, self.observation.weight)
        glow, tuning = remainder.glow(self.columns, radius), self.tuning
        assert tuning is not None
        tuning = with_low_shoulder(tuning) if glow else tuning
        background = replace(self.backgrounds[0], column=(glow or remainder.in_bands).column)
        return replace(self, backgrounds=(background,), tuning=tuning).retuned(tuning.values)

    def retuned(self, values: Vector) -> Self:
        new = super().retuned(values)
        trials = ConeOperator(new.columns, new.cones, self.trials.points)
        return replace(new, trials=trials, problem=_problem(trials, new.cones, new.backgrounds))


def _problem(trials: ConeOperator, cones: Cones, backgrounds: tuple[Component, ...]) -> Problem:
    operator = with_columns(trials, np.array([each.column for each in backgrounds], np.float32).T)
    return Problem(operator, cones.weights, len(backgrounds), normalised=False)


def _sampled(observation: Observation, limit: int) -> tuple[Observation, Cones]:
    events = sample_events(observation.events, limit, observation.seed)
    return replace(observation, events=events), cones_of(events, observation.frame)
