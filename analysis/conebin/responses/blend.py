"""A projection whose points are weighted sums of points in other projections."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conebin.responses.components import Place
from conebin.responses.points import PointResponse
from conebin.responses.projection import Projection
from conebin.support.arrays import Matrix, Vector


class Term(NamedTuple):
    """A `place` of another projection, whose column goes into some `rows`."""

    response: PointResponse
    place: Place
    rows: slice
    weight: float

    @classmethod
    def of(
        cls, projection: Projection, place: Place, rows: slice, exposure: float, by_area: bool
    ) -> "Term":
        """With the events that a unit of emission gives as its weight."""
        response = projection.point_response
        if by_area:
            exposure = exposure * response.area(place) if response.reaches(place) else 0.0
        return cls(response, place, rows, exposure)


@dataclass(frozen=True, kw_only=True, eq=False)
class Blend(Projection):
    def terms(self, place: Place) -> list[Term]:
        raise NotImplementedError

    def shared_out(self, place: Place) -> list[Term]:
        """The terms that have a share of the point's events, with that as their weight."""
        terms = [each for each in self.terms(place) if each.weight > 0]
        total = sum(each.weight for each in terms)
        return [each._replace(weight=each.weight / total) for each in terms]

    def columns_at(self, positions: Matrix) -> Matrix:
        places = (Place(plane, at) for plane in range(self.domain.planes) for at in positions)
        return np.array([self.point_response.columns(place)[0] for place in places])

    def sensitivity_at(self, position: Vector) -> Vector:
        if self.sensitivity is None:
            return super().sensitivity_at(position)
        places = (Place(plane, position) for plane in range(self.domain.planes))
        return np.array([sum(term.weight for term in self.terms(place)) for place in places])

    @cached_property
    def point_response(self) -> PointResponse:
        return _BlendedPoints(self)


class _BlendedPoints(PointResponse):
    projection: Blend

    def area(self, place: Place) -> float:
        if self.projection.sensitivity is None:
            return np.nan
        return sum(each.weight for each in self.projection.terms(place)) or np.nan

    def resolution(self, place: Place) -> float:
        terms = self.projection.shared_out(place)
        own = sum(each.weight * each.response.resolution(each.place) for each in terms)
        return own or super().resolution(place)

    def blur(self, place: Place) -> float:
        terms = self.projection.shared_out(place)
        return sum(t.weight * t.response.blur(t.place) for t in terms) or super().blur(place)

    def _in_plane(self, plane: int, positions: Matrix, size: float = 0.0) -> Matrix:
        return np.array([self.columns(Place(plane, each))[0] for each in positions])

    def drift(self, place: Place) -> float:
        terms = self.projection.shared_out(place)
        return sum(each.weight * each.response.drift(each.place) for each in terms)

    def noise(self, place: Place) -> float:
        terms = self.projection.shared_out(place)
        return sum(each.weight**2 * each.response.noise(each.place) for each in terms)

    def _compute(
        self, plane: int, position: tuple[float, ...], curved: bool, size: float
    ) -> Matrix:
        height = 1 + len(self.grid.sides) + 3 * curved
        rows = np.zeros((height, len(self.projection.problem.counts)))
        for each in self.projection.shared_out(Place(plane, np.array(position))):
            rows[:, each.rows] += each.weight * each.response.columns(each.place, curved=curved)
        return rows
