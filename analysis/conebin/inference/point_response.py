"""The column of a point source anywhere between the pixels, with its derivatives.

Rows are the value, the slope along each axis of the space and, if asked for, the curvatures xx, xy
and yy across the line of sight.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from conebin.inference.space import Space, space_of
from conebin.responses.cube.turning.model import TurningModel
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix, Vector


class Place(NamedTuple):
    """The image of one line, and a position in it."""

    plane: int
    position: Vector


class Faults(NamedTuple):
    """What a response's own errors can make of a point source, as scales of one σ."""

    blur: float
    """Extra variance, in squares of the resolution."""
    stray: float
    """The share of its events that can seem to come from any one other place."""


SIMULATED = Faults(blur=0.01, stray=0.0003)
APPROXIMATE = Faults(blur=0.1, stray=0.006)


class PointResponse:
    """For models that compute a column at any point. Derivatives are finite differences."""

    faults = APPROXIMATE

    def __init__(self, model: Model) -> None:
        self.model = model
        self.space: Space = space_of(model)
        self.sigma = model.arm_fwhm / 2
        self._columns = lru_cache(maxsize=128)(self._compute)

    def resolution(self, place: Place) -> float:
        """The width, as a Gaussian σ in the space's unit, of the band that a source fills."""
        return self.sigma * self.space.per_degree(place.position)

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
        return True

    def area(self, place: Place) -> float:
        """cm², or NaN where it is unknown."""
        return np.nan

    def columns(self, place: Place, *, curved: bool = False) -> Matrix:
        """On the occupied bins."""
        return self._columns(place.plane, tuple(place.position), curved)

    def _compute(self, plane: int, position: tuple[float, ...], curved: bool) -> Matrix:
        place = Place(plane, np.array(position))
        step, axes = self.resolution(place) / 2, np.eye(len(self.space.sides))
        x, y = self.space.across(place.position)
        moves = np.vstack([axes / 3, x, x + y, x - y, y] if curved else [axes / 3]) * step
        moves = np.vstack([np.zeros(len(axes)), moves, -moves])
        columns = self.model.columns_at(self.space.shifted(place.position, moves))
        columns = columns[plane * len(moves) : (plane + 1) * len(moves)].astype(float)
        value, (ahead, behind) = columns[:1], np.split(columns[1:], 2)
        rows = [value, (ahead - behind)[: len(axes)] / (2 * step / 3)]
        if curved:
            xx, rising, falling, yy = (ahead + behind - 2 * value)[len(axes) :] / step**2
            rows.append(np.array([xx, (rising - falling) / 4, yy]))
        return np.vstack(rows)


class TurningPointResponse(PointResponse):
    model: TurningModel

    def reaches(self, place: Place) -> bool:
        return self.area(place) > 0

    def area(self, place: Place) -> float:
        return float(self.model.sensitivity_at(place.position[None])[place.plane]) or np.nan
