"""The final fit, and the source list that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from conebin.inference.fitter import Fitter
from conebin.inference.mixture import Mixture
from conebin.inference.point_response import Place
from conebin.inference.space import VolumeSpace
from conebin.support.arrays import Index, Matrix, Vector

COVERAGE = 0.68

_NEEDED = 3.0
"""Broad components stay in the final fit if their total is this many σ above zero."""


@dataclass(frozen=True, eq=False)
class Result:
    mixture: Mixture
    covariance: Matrix

    @property
    def errors(self) -> Vector:
        """Of the sources' counts, and then of the components'."""
        return np.sqrt(np.abs(np.diag(self.covariance)))[: len(self.mixture.amounts)]


def final_fit(fitter: Fitter, mixture: Mixture) -> Result:
    """The fit without broad components, unless the data call for them.

    Since they cannot be negative, they would take a few events from every source.
    """
    mixture = mixture.trimmed()
    broad = np.array([not (each.name or each.place) for each in mixture.components], bool)
    others = mixture.keeping(~broad)
    if broad.any():
        result = _fitted(fitter, mixture)
        chosen = len(mixture.places) + np.flatnonzero(broad)
        variance = result.covariance[np.ix_(chosen, chosen)].sum()
        if result.mixture.amounts[chosen].sum() ** 2 > _NEEDED**2 * variance:
            return result
        if not len(others.amounts):
            return result
    return _fitted(fitter, others if fitter.cross_fit else fitter.likelihood.climb(others))


def source_columns(fitter: Fitter, result: Result) -> dict[str, Vector]:
    """Each source's place, brightness and errors, in the order of the mixture."""
    response, mixture, axes = fitter.response, result.mixture, len(fitter.space.sides)
    places, count = mixture.places, len(mixture.places)
    counts, errors = fitter.weight * mixture.counts, fitter.weight * result.errors[:count]
    areas = np.array([response.area(place) for place in places])
    # The noise of a column's total is that of the effective area, which the counts do not need.
    from_area = counts**2 * np.array([response.noise(place) for place in places])
    columns = place_columns(fitter, places) | {
        "counts": counts,
        "counts_error": np.sqrt(np.maximum(errors**2 - from_area, fitter.weight * counts)),
        "fluence": counts / areas,
        "fluence_error": errors / areas,
    }
    spreads = np.zeros((count, axes, axes))
    for source, place in enumerate(places):
        own: Index = len(mixture.amounts) + source * axes + np.arange(axes)
        spreads[source] = result.covariance[np.ix_(own, own)]
        spreads[source] += response.drift(place) ** 2 * np.eye(axes)
    variances, directions = np.linalg.eigh(spreads)
    variances = np.clip(variances, 1e-20, fitter.space.sides.max(initial=1) ** 2)
    columns["position_error"] = _radius(variances) if axes else np.zeros(count)
    space = fitter.space
    if isinstance(space, VolumeSpace):
        along = np.sqrt(np.abs(np.diagonal(spreads, axis1=1, axis2=2))) @ space.axes(np.zeros(3))
        return columns | {f"{dim}_error": along[:, n] for n, dim in enumerate("xyz")}
    minor, major = np.sqrt(chdtri(2, 1 - COVERAGE) * variances.T)
    pairs = zip(places, directions, strict=True)
    angles = np.array([space.bearing(place.position, turn[:, 1]) % 180 for place, turn in pairs])
    return columns | {"error_major": major, "error_minor": minor, "error_angle": angles}


def place_columns(fitter: Fitter, places: Sequence[Place]) -> dict[str, Vector]:
    """Absolute coordinates and, with several lines, the line."""
    model = fitter.model
    coordinates = fitter.space.coordinates(np.reshape([each.position for each in places], (-1, 3)))
    columns = dict(zip(model.grid.dims, coordinates, strict=True))
    if model.planes > 1:
        columns["line"] = np.array([model.lines[each.plane] for each in places], float)
    return columns


def _fitted(fitter: Fitter, mixture: Mixture) -> Result:
    mixture, equations = fitter.settle(mixture)
    named = [bool(each.name) for each in mixture.components]
    free = np.concatenate(
        [np.ones(len(mixture.places), bool), (mixture.levels > 0) | np.array(named, bool)]
    )
    moves = np.ones(len(mixture.places) * len(fitter.space.sides), bool)
    return Result(mixture, equations.solved(np.append(free, moves))[1])


def _radius(variances: Matrix) -> Vector:
    """Of the circle or ball that holds COVERAGE of a Gaussian, by Satterthwaite's approximation."""
    total, squares = variances.sum(axis=1), (variances**2).sum(axis=1)
    return np.sqrt(squares / total * chdtri(total**2 / squares, 1 - COVERAGE))
