"""The final fit, and the source list that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from conebin.grids.sphere import COVERAGE
from conebin.inference.equations import Equations
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.model_error import (
    at_least,
    class_covariance,
    examined_errors,
    uncertain_share,
)
from conebin.inference.tuning import tuning_covariance
from conebin.responses.components import Place
from conebin.responses.projection import Examination
from conebin.support.arrays import Index, Matrix, Vector

_NEEDED = 3.0
"""Broad components stay in the final fit if their total is this many σ above zero."""


@dataclass(frozen=True, eq=False)
class MeasuredSky:
    mixture: Mixture
    covariance: Matrix
    equations: Equations
    inverse: Matrix
    """Of the equations' slope."""

    @property
    def errors(self) -> Vector:
        """Of the sources' counts, and then of the components'."""
        return np.sqrt(np.abs(np.diag(self.covariance)))[: len(self.mixture.amounts)]


def final_fit(likelihood: Likelihood, mixture: Mixture) -> MeasuredSky:
    """The fit without broad components, unless the data call for them.

    Since they cannot be negative, they would take a few events from every source.
    """
    mixture = mixture.trimmed()
    broad = np.array([not (each.name or each.place) for each in mixture.components], bool)
    others = mixture.keeping(~broad)
    if broad.any():
        result = _fitted(likelihood, mixture)
        chosen = len(mixture.places) + np.flatnonzero(broad)
        variance = result.covariance[np.ix_(chosen, chosen)].sum()
        if result.mixture.amounts[chosen].sum() ** 2 > _NEEDED**2 * variance:
            return result
        if not len(others.amounts):
            return result
    return _fitted(likelihood, others)


def source_columns(
    likelihood: Likelihood, result: MeasuredSky, examination: Examination
) -> dict[str, Vector]:
    """Each source's place, brightness and errors, in the order of the mixture.

    `doubt` is the factor by which the model's error widens the noise of the background under it.
    """
    response, mixture, grid = likelihood.response, result.mixture, likelihood.grid
    places, count, axes = mixture.places, len(mixture.places), len(grid.sides)
    equations, inverse = result.equations, result.inverse
    covariance = result.covariance + tuning_covariance(likelihood, mixture, equations, inverse)
    variances, (alone, spreads) = np.zeros(count), np.zeros((2, count, axes, axes))
    doubts = np.ones(count)
    for source, place in enumerate(places):
        own: Index = len(mixture.amounts) + source * axes + np.arange(axes)
        by_class = class_covariance(likelihood, mixture, equations, inverse[[source, *own]], source)
        variances[source] = max(abs(covariance[source, source]), by_class[0, 0], 1e-30)
        alone_counts = abs(covariance[source, source]) + 1e-30
        buried = max(1 - mixture.counts[source] / alone_counts, 0)
        doubts[source] = np.sqrt(1 + buried * (variances[source] / alone_counts - 1))
        drift = response.drift(place) ** 2 * np.eye(axes)
        alone[source] = result.covariance[np.ix_(own, own)] + drift
        bias, scatter = examined_errors(likelihood, place, examination)
        fitted = covariance[np.ix_(own, own)]
        widest = by_class[1:, 1:] if by_class.any() else fitted + scatter
        spreads[source] = at_least(fitted, widest) + drift + bias
        variances[source] += (
            uncertain_share(likelihood, mixture, source) * mixture.counts[source]
        ) ** 2

    counts = likelihood.weight * mixture.counts
    errors = likelihood.weight * np.sqrt(variances)
    areas = np.array([response.area(place) for place in places])
    # The noise of a column's total is that of the effective area, which the counts do not need.
    from_area = counts**2 * np.array([response.noise(place) for place in places])
    alone[:], spreads[:] = (_within(grid.sides.max(initial=1), each) for each in (alone, spreads))
    slopes = np.reshape([response.area_slope(place) for place in places], (count, axes))
    from_place = counts * np.sqrt(np.einsum("ni,nij,nj->n", slopes, spreads, slopes))
    return {
        **place_columns(likelihood, places),
        "counts": counts,
        "counts_error": np.sqrt(np.maximum(errors**2 - from_area, likelihood.weight * counts)),
        "fluence": counts / areas,
        "fluence_error": np.hypot(errors, from_place) / areas,
        "position_error": _radius(spreads),
        "doubt": doubts,
        "statistical_error": _radius(alone),
        **grid.error_shape(mixture.positions(grid), spreads),
    }


def _within(side: float, covariances: Matrix) -> Matrix:
    """A source lies somewhere on the grid, however little the data say."""
    variances, directions = np.linalg.eigh(covariances)
    return np.einsum("nij,nj,nkj->nik", directions, variances.clip(1e-20, side**2), directions)


def place_columns(likelihood: Likelihood, places: Sequence[Place]) -> dict[str, Vector]:
    """Absolute coordinates, and the value on each of the domain's axes."""
    domain, positions = likelihood.projection.domain, [each.position for each in places]
    coordinates = domain.grid.coordinates(np.reshape(positions, (-1, 3)))
    columns = dict(zip(domain.grid.coordinate_names, coordinates, strict=True))
    labels = [domain.labels(each.plane) for each in places]
    for axis in domain.axes:
        kind = object if isinstance(axis.values[0], str) else float
        columns[axis.name] = np.array([each[axis.name] for each in labels], kind)
    return columns


def _fitted(likelihood: Likelihood, mixture: Mixture) -> MeasuredSky:
    mixture, equations = likelihood.settle(mixture)
    named = [bool(each.name) for each in mixture.components]
    free = np.concatenate(
        [np.ones(len(mixture.places), bool), (mixture.levels > 0) | np.array(named, bool)]
    )
    moves = np.ones(len(mixture.places) * len(likelihood.grid.sides), bool)
    inverse = equations.inverse(np.append(free, moves))
    return MeasuredSky(mixture, inverse @ equations.variance @ inverse.T, equations, inverse)


def _radius(covariances: Matrix) -> Vector:
    """Of the circle or ball that holds COVERAGE of a Gaussian, by Satterthwaite's approximation."""
    if not covariances.size:
        return np.zeros(len(covariances))
    total, squares = np.trace(covariances, axis1=1, axis2=2), np.sum(covariances**2, axis=(1, 2))
    return np.sqrt(squares / total * chdtri(total**2 / squares, 1 - COVERAGE))
