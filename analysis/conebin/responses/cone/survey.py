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
from conebin.responses.cone.columns import ConeColumns, ConeOperator, Shuffled, tuning_of
from conebin.responses.cone.cones import Cones, cones_of, sample_events
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.projection import ConeProjection
from conebin.responses.cone.unmodelled import Bands, Unmodelled
from conebin.responses.projection import Observation, SourceFinder, Tuning
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

_ARM_RANGE = (0.1, 60.0)
_MOST_SOURCES = 12
_FAR_EVENTS = (30_000, 300_000)
"""The search looks at this many events, and then at more if it found nothing."""
_NEAR_EVENTS = 15_000


@dataclass(frozen=True)
class Emission:
    """Clear `sources`, brightest first, the response's shape, and the fit's `gain` in nats."""

    sources: Matrix
    columns: ConeColumns
    tuning: Tuning
    unmodelled: Unmodelled
    gain: float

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
        return replace(found, sources=np.hstack([found.sources[:, :3] * radius + w * middle, w]))

    def _over(self, grid: Grid, sample: Observation, cones: Cones) -> Emission:
        tuning, bands = tuning_of(self.arm_fwhm, near=len(grid.sides) > 2), Bands(cones)
        columns = ConeColumns.of_shape(Shuffled(cones), tuning.values)
        backgrounds = tuple(Component(each, "unmodelled") for each in bands.columns.T)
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
        shape = columns.reshaped(tuned.values)
        return Emission(found.positions, shape, tuned, bands.ratio(found.levels), found.gain)


@dataclass(frozen=True, kw_only=True, eq=False)
class _TrialProjection(ConeProjection):
    """Its operator keeps no matrix, and so can follow the tuning."""

    trials: ConeOperator

    def squared_adjoint(self, weights: Vector) -> Vector:
        return self.trials.squared_adjoint(weights)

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
