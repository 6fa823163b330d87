"""The final fit, and the source list that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from conebin.grids.sphere import COVERAGE
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.responses.components import Place
from conebin.support.arrays import Index, Matrix, Vector

_NEEDED = 3.0
"""Broad components stay in the final fit if their total is this many σ above zero."""


@dataclass(frozen=True, eq=False)
class MeasuredSky:
    mixture: Mixture
    covariance: Matrix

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


def source_columns(likelihood: Likelihood, result: MeasuredSky) -> dict[str, Vector]:
    """Each source's place, brightness and errors, in the order of the mixture."""
    response, mixture, axes = likelihood.response, result.mixture, len(likelihood.grid.sides)
    places, count = mixture.places, len(mixture.places)
    counts, errors = likelihood.weight * mixture.counts, likelihood.weight * result.errors[:count]
    areas = np.array([response.area(place) for place in places])
    # The noise of a column's total is that of the effective area, which the counts do not need.
    from_area = counts**2 * np.array([response.noise(place) for place in places])
    columns = place_columns(likelihood, places) | {
        "counts": counts,
        "counts_error": np.sqrt(np.maximum(errors**2 - from_area, likelihood.weight * counts)),
        "fluence": counts / areas,
        "fluence_error": errors / areas,
    }
    spreads = np.zeros((count, axes, axes))
    for source, place in enumerate(places):
        own: Index = len(mixture.amounts) + source * axes + np.arange(axes)
        spreads[source] = result.covariance[np.ix_(own, own)]
        spreads[source] += response.drift(place) ** 2 * np.eye(axes)
    variances, directions = np.linalg.eigh(spreads)
    variances = np.clip(variances, 1e-20, likelihood.grid.sides.max(initial=1) ** 2)
    columns["position_error"] = _radius(variances) if axes else np.zeros(count)
    spreads = np.einsum("nij,nj,nkj->nik", directions, variances, directions)
    return columns | likelihood.grid.error_shape(mixture.positions(likelihood.grid), spreads)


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
    return MeasuredSky(mixture, equations.solved(np.append(free, moves))[1])


def _radius(variances: Matrix) -> Vector:
    """Of the circle or ball that holds COVERAGE of a Gaussian, by Satterthwaite's approximation."""
    total, squares = variances.sum(axis=1), (variances**2).sum(axis=1)
    return np.sqrt(squares / total * chdtri(total**2 / squares, 1 - COVERAGE))
