"""The column of a point source anywhere between the pixels, with its derivatives.

Rows are the value, the slope along each axis of the grid and, if asked for, the curvatures xx, xy
and yy across the line of sight.
"""

from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from conebin.responses.classes import cone_classes
from conebin.responses.components import Component, Halves, Place, Template
from conebin.support.arrays import Index, Matrix, Vector

if TYPE_CHECKING:
    from conebin.responses.projection import Projection

_CLOSER = 3
"""Each closer look takes steps this many times shorter, and this many of them each way."""


class Faults(NamedTuple):
    """What a response's own errors can make of a point source, as scales of one σ."""

    blur: float
    """Extra variance, in squares of the resolution."""
    stray: float
    """The share of its events that can seem to come from any one other place."""
    counts: float = 0.0
    """The share of its events that can be mistaken for the background, or the reverse."""
    buried: float = 0.0
    """Likewise, of those of its events that the background outweighs."""


SIMULATED = Faults(blur=0.01, stray=0.0003)
APPROXIMATE = Faults(blur=0.1, stray=0.006)


class BinCones(NamedTuple):
    """The cone at the centre of each bin, and its classes. They broadcast to all the bins."""

    axes: Matrix
    theta: Vector
    """Degrees."""
    theta_class: Index
    axis_class: Index
    band: Index


class CountedColumns(Protocol):
    """Columns that were counted from a finite number of events, over all bins, empty ones too."""

    bands: int

    def everywhere(self, values: Vector) -> Vector:
        """The problem's rows among all the bins."""

    def bin_cones(self) -> BinCones: ...

    def halves(self, place: Place, *, curved: bool) -> Halves: ...

    def component_halves(self, components: tuple[Component, ...]) -> list[Halves]: ...

    def drawn_from(self, place: Place) -> Vector:
        """The weight of each sky column in a point's."""

    def shared_noise(self, drawn: Matrix) -> Vector:
        """For rows of weights on the sky columns, each one's counting covariance with their sum."""

    def interpolation_error(self, place: Place) -> Vector:
        """One σ of the detail that a point's column can lack, in all bins."""

    def heavy_variance(self, place: Place) -> Vector:
        """What must be added to a column so that, times its noise, it is the column's variance."""

    def wide_column(self, place: Place) -> tuple[Vector, float]:
        """A column with little noise, and that noise. Only its broad features are right."""

    def blind(self, tests: Matrix, parameter: int, template: Template, total: float) -> None:
        """Hide from the tests what a shuffled background took from the data."""


class PointResponse:
    """For projections that compute a column at any point. Derivatives are finite differences."""

    counted: CountedColumns | None = None
    """Where the columns have counting noise that a fit must allow for."""

    def __init__(self, projection: "Projection") -> None:
        self.projection, self.grid, self.faults = projection, projection.grid, projection.faults
        self.sigma = projection.arm_fwhm / 2
        self._columns = lru_cache(maxsize=128)(self._compute)

    def resolution(self, place: Place) -> float:
        """The width, as a Gaussian σ in the grid's unit, of the band that a source fills."""
        return self.sigma * self.grid.per_degree(place.position, self.projection.viewpoints)

    def across(self, place: Place) -> Matrix:
        return self.grid.across(place.position, self.projection.viewpoints)

    def blur(self, place: Place) -> float:
        """The variance of a source that the response's faults can mimic."""
        return self.faults.blur * self.resolution(place) ** 2

    def drift(self, place: Place) -> float:
        """The error of position, along each axis, that comes from interpolation."""
        return 0.0

    def noise(self, place: Place) -> float:
        """One over the effective number of events behind the column."""
        return 0.0

    def reaches(self, place: Place) -> bool:
        """Whether there is a column for a source at this place."""
        return self.projection.sensitivity is None or self.area(place) > 0

    def area(self, place: Place) -> float:
        """cm², or NaN where it is unknown."""
        return float(self.projection.sensitivity_at(place.position)[place.plane]) or np.nan

    def area_slope(self, place: Place) -> Vector:
        """∂ log(area) along each axis, by which an error of place becomes one of brightness.

        It matters only for a near source, whose area falls with distance.
        """
        axes, here = np.eye(len(self.grid.sides)), self.area(place)
        if np.isnan(here) or not self.grid.homogeneous(place.position)[0, 3]:
            return np.zeros(len(axes))
        step = self.resolution(place) / 4
        ahead = [
            self.area(Place(place.plane, at))
            for at in self.grid.shifted(place.position, step * axes)
        ]
        return np.nan_to_num(np.log(np.divide(ahead, here))) / step

    def columns(self, place: Place, *, curved: bool = False) -> Matrix:
        """On the problem's rows."""
        return self._columns(place.plane, tuple(place.position), curved, place.size)

    def row_classes(self, place: Place, events: Vector) -> Index | None:
        """Of the rows that a fit's equations sum over."""
        if self.counted is None:
            return self.projection.row_classes(place.position, events)
        cones = self.counted.bin_cones()
        shape = np.broadcast_shapes(cones.axes.shape[:-1], cones.theta.shape, cones.band.shape)
        axes = np.broadcast_to(cones.axes, (*shape, 3)).reshape(-1, 3)
        return cone_classes(axes, place.position, None, events)

    def sharpened(self, place: Place, observed: Vector, expected: Vector) -> Place:
        """Where near a cell a new source would gain most, if cells are wider than a source."""
        steps = np.array(list(product(range(-_CLOSER, _CLOSER + 1), repeat=len(self.grid.sides))))
        steps, reach = steps[np.linalg.norm(steps, axis=1) <= _CLOSER], self.grid.cell_width
        while reach > self.resolution(place) and steps.size:
            reach /= _CLOSER
            trials = self.grid.shifted(place.position, reach * steps)
            trials = np.array([self.grid.clipped(each) for each in trials])
            ratios = self._in_plane(place.plane, trials) / expected
            slopes = ratios @ observed - 1
            best = np.argmax(slopes / np.sqrt(ratios**2 @ observed + 1e-30))
            place = Place(place.plane, trials[best])
        return place

    def _in_plane(self, plane: int, positions: Matrix, size: float = 0.0) -> Matrix:
        projection = self.projection
        columns = projection.discs_at(positions, size) if size else projection.columns_at(positions)
        return columns[plane * len(positions) : (plane + 1) * len(positions)]

    def _compute(
        self, plane: int, position: tuple[float, ...], curved: bool, size: float
    ) -> Matrix:
        place = Place(plane, np.array(position))
        step, axes = self.resolution(place) / 2, np.eye(len(self.grid.sides))
        x, y = self.across(place)
        moves = np.vstack([axes / 3, x, x + y, x - y, y] if curved else [axes / 3]) * step
        moves = np.vstack([np.zeros(len(axes)), moves, -moves])
        columns = self._in_plane(plane, self.grid.shifted(place.position, moves), size).astype(
            float
        )
        value, (ahead, behind) = columns[:1], np.split(columns[1:], 2)
        rows = [value, (ahead - behind)[: len(axes)] / (2 * step / 3)]
        if curved:
            xx, rising, falling, yy = (ahead + behind - 2 * value)[len(axes) :] / step**2
            rows.append(np.array([xx, (rising - falling) / 4, yy]))
        return np.vstack(rows)
