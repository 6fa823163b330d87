"""Events projected onto any grid by a camera's tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr
from scipy.special import softmax

from conebin.grids.trials import AnyDirection
from conebin.responses.camera.acceptance import Acceptance
from conebin.responses.camera.columns import CameraColumns
from conebin.responses.camera.folding import Transport
from conebin.responses.camera.origins import Origins
from conebin.responses.camera.rows import Rows
from conebin.responses.classes import cone_classes
from conebin.responses.components import Component
from conebin.responses.cone.causes import examine
from conebin.responses.cone.cones import Cones, cones_of, sample_events
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.survey import Emission
from conebin.responses.projection import Examination, Folding, Projection, SourceFinder, Worth
from conebin.support.arrays import Index, Matrix, Vector

_SAMPLED_EVENTS = 20_000
_EVENTS_PER_CELL = 20
_AXIS_CELLS_PER_BAND, _MOST_BANDS = 4, 8
_LOOSE_BANDS = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class CameraProjection(Projection):
    """Columns are ratios to the density of the events of a steady, even sky."""

    columns: CameraColumns
    acceptance: Acceptance
    cones: Cones
    """One for each of the problem's rows."""
    bin_size: float
    even: Cones
    """Some events of the even sky, in the camera's axes."""
    least_sensitivity: float
    emission: Emission
    """What the cone response found."""
    expects_swaps: bool
    origins: Origins
    transport: Transport | None
    """For a band of a continuum."""

    @cached_property
    def viewpoints(self) -> Matrix:
        return self.acceptance.viewpoints

    @cached_property
    def event_rows(self) -> Index | None:
        return None if self.bin_size else np.arange(len(self.cones))

    def columns_at(self, positions: Matrix) -> Matrix:
        points = Points.on(self.grid, positions, 0.0, self.bin_size)
        return self.columns.at(points, *self.acceptance(points)).T

    def sensitivity_at(self, position: Vector) -> Vector:
        return np.array([self._area_at(tuple(position))])

    @cached_property
    def _area_at(self) -> Callable[[tuple[float, ...]], float]:
        """Stacked bands ask again and again about each place."""

        @lru_cache(maxsize=256)
        def area(position: tuple[float, ...]) -> float:
            total = float(acceptance(Points.on(grid, np.array([position]), 0.0))[0].sum())
            return total * (total >= least)

        acceptance, grid, least = self.acceptance, self.grid, self.least_sensitivity
        return area

    def folding(
        self, position: Vector, channels: Vector, worth: Worth | None = None
    ) -> Folding | None:
        if self.transport is None:
            return None
        points = Points.on(self.grid, position[None], 0.0, self.bin_size)
        events = self.transport.events(points.coordinates[0], channels)
        if worth is None or not events.sizes["event"]:
            return self.transport.folded(events, channels, lambda *_: 1.0)
        cones = cones_of(events, self.observation.frame)
        if self.cones.paces is not None:  # Poses are at even steps of the live time.
            order = np.argsort(clock := self.events["live_clock"].values)
            moments = (events["pose"].values + 0.5) / len(self.acceptance.poses.shares)
            moments *= self.events.attrs["live_time"]
            cones = replace(cones, paces=np.interp(moments, clock[order], self.cones.paces[order]))
        columns = CameraColumns.of(self.origins, Rows.of(cones, events, self.origins))
        own, rows = columns.at(points, *self.acceptance(points))[:, 0], _likest(self.cones, cones)
        return self.transport.folded(events, channels, lambda k, at: worth(k, own[at], rows[at]))

    def row_classes(self, position: Vector, events: Vector) -> Index:
        cones, (*place, w) = self.cones, self.grid.homogeneous(position)[0]
        lines = place - w * (np.zeros((1, 3)) if cones.apexes is None else cones.apexes)
        towards = lines / np.linalg.norm(lines, axis=1, keepdims=True).clip(1e-30)
        return cone_classes(cones.axes, towards, cones.levers, events)

    def examination(self, find: SourceFinder, *, suspect: bool) -> Examination:
        found = examine(self, find, self.emission, suspect=suspect)
        if not self.expects_swaps:
            return found
        # Those tests take every order as right. Wrong ones pass for swapped hits, a wrong energy
        # scale and shifted layers, and the response has them all.
        return Examination(causes=[each for each in found.causes if "--volume" in each])

    def beyond_grid(self) -> list[Component]:
        """Bands of θ, since photons of higher energy that are partly absorbed crowd at large θ."""
        own, even = (_bands(each, _LOOSE_BANDS) for each in (self.cones, self.even))
        return [Component(each) for each in (own / even.mean(axis=0)).T]

    def flat_background(self, band: int) -> Component:
        return Component(np.ones(len(self.cones)))

    def shuffled_background(self, band: int) -> Component:
        cones = self._sample(self.events)
        theta = np.random.default_rng(self.observation.seed).permutation(cones.theta)
        return self._shaped_like(replace(cones, theta=theta))

    def measured_background(
        self, band: int, events: list[xr.Dataset], require: Callable[[float], None]
    ) -> Component:
        joined = xr.concat(events, "event")
        require(joined.sizes["event"])
        return self._shaped_like(self._sample(joined))

    def _sample(self, events: xr.Dataset) -> Cones:
        return cones_of(sample_events(events, _SAMPLED_EVENTS, self.observation.seed), None)

    def _shaped_like(self, background: Cones) -> Component:
        """From overlapping cells of axis and θ. It is fixed to the camera, and takes its poses."""
        poses, random = self.acceptance.poses, np.random.default_rng(self.observation.seed)
        cells = len(background) / _EVENTS_PER_CELL / _AXIS_CELLS_PER_BAND
        bands = int(np.clip(np.sqrt(cells), 2, _MOST_BANDS))
        centres = AnyDirection((_AXIS_CELLS_PER_BAND * bands,)).points()

        def in_cells(axes: Matrix) -> Matrix:
            return softmax(axes @ centres.T * len(centres) / 2, axis=1)

        def shares(cones: Cones) -> Matrix:
            turns = random.choice(poses.rotations, len(cones), p=poses.shares)
            members = in_cells(np.einsum("nij,nj->ni", turns, cones.axes))
            return (members.T * cones.weights) @ _bands(cones, bands) / cones.weights.sum()

        even = shares(self.even)
        ratio = (shares(background) + 1 / len(background)) / (even + 1 / len(background))
        column = np.sum((in_cells(self.cones.axes) @ ratio) * _bands(self.cones, bands), axis=1)
        return Component(column / np.sum(ratio * even))


def _likest(rows: Cones, cones: Cones) -> Index:
    """For each of the cones, a row that is like it in all that a background's shape follows."""
    from scipy.spatial import KDTree

    def traits(each: Cones) -> Matrix:
        return np.column_stack(
            [each.axes, each.theta, *([] if each.paces is None else [np.log(each.paces)])]
        )

    return KDTree(traits(rows)).query(traits(cones), eps=2)[1]


def _bands(cones: Cones, count: int) -> Matrix:
    """Each cone's share in overlapping bands of θ."""
    return softmax(-3 * (cones.theta[:, None] * count / np.pi - np.arange(0.5, count)) ** 2, axis=1)
