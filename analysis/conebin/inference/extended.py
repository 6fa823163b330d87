"""Tells extended emission from point sources.

A search covers extended emission with points, until no one of them is worth splitting. Together
they are still too wide, so each group of neighbours is tested for a width that its members share.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from conebin.arrays import Index
from conebin.estimation.mle import solve_in_memory
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.inference.components import blob_components
from conebin.inference.fitter import Fitter
from conebin.inference.mixture import Mixture
from conebin.inference.point_response import Place
from conebin.inference.significance import resolutions_to

WIDE = 3.5
"""σ by which a group must be wider than points."""

_LINKED = 9.0
"""Resolutions between neighbours."""
_COMPACT = 1.3
"""The rms radius, in resolutions, up to which a wide group is one source."""
_OUTSTANDING = 2.5
"""A member this many times brighter than the median is a point on top of the rest."""


@dataclass(frozen=True, eq=False)
class Group:
    """Sources that together have a `variance`, along each axis, beyond that of points."""

    members: Index
    variance: float


def wide_groups(fitter: Fitter, mixture: Mixture) -> list[Group]:
    count = len(mixture.places)
    if not count or not len(fitter.space.sides):
        return []
    near = np.array([resolutions_to(fitter, place, mixture) < _LINKED for place in mixture.places])
    groups, labels = connected_components(near, directed=False)
    membership = labels == np.arange(groups)[:, None]
    equations = fitter.curved_equations(mixture)
    step, covariance = equations.tied(np.kron(membership, [1, 0, 1])).solved()
    found = []
    for index, members in enumerate(map(np.flatnonzero, membership), len(step) - groups):
        blur = fitter.response.blur(mixture.places[members[0]])
        if step[index] > WIDE * np.sqrt(abs(covariance[index, index]) + blur**2):
            found.append(Group(members, float(step[index])))
    return found


def spread_out(fitter: Fitter, mixture: Mixture) -> Mixture | None:
    """The fit with blobs in the place of each wide group of three or more, if there is one."""
    replaced: list[int] = []
    for group in wide_groups(fitter, mixture):
        counts = mixture.counts[group.members]
        if len(counts) > 2 and not _is_compact(fitter, mixture, group):
            replaced += group.members[counts < _OUTSTANDING * np.median(counts)].tolist()
    if not replaced:
        return None
    places = [mixture.places[source] for source in replaced]
    spread = mixture.without(*replaced)
    # The likelihood would let a blob stand in for a point, since it has less counting noise.
    blobs = [
        blob
        for blob in blob_components(fitter.response, places, mixture.components)
        if blob.place and resolutions_to(fitter, blob.place, spread).min(initial=np.inf) > 1.5
    ]
    spread, likelihood = spread.with_components(blobs), fitter.likelihood
    operator = DenseOperator(likelihood.columns(spread).T)
    problem = Problem(operator, likelihood.observed, normalised=False)
    spread = spread.with_amounts(problem.total * solve_in_memory(problem, tolerance=0.1))
    pairs = zip(spread.components, spread.levels, strict=True)
    spread = spread.keeping([level > 0 or each.place is None for each, level in pairs])
    return spread.without(*np.flatnonzero(spread.counts == 0))


def merged(fitter: Fitter, mixture: Mixture) -> Mixture:
    """The mixture with each wide but compact group as one source."""
    merging = [
        group.members
        for group in (wide_groups(fitter, mixture) if len(mixture.places) > 1 else ())
        if len(group.members) > 1 and _is_compact(fitter, mixture, group)
    ]
    if not merging:
        return mixture
    result = mixture.without(*np.concatenate(merging))
    for members in merging:
        result = result.with_source(
            _middle(fitter, mixture, members), mixture.counts[members].sum()
        )
    return fitter.likelihood.climb(result)


def _middle(fitter: Fitter, mixture: Mixture, members: Index) -> Place:
    positions = np.array([mixture.places[source].position for source in members])
    position = fitter.space.centroid(positions, mixture.counts[members])
    return Place(mixture.places[members[0]].plane, position)


def _is_compact(fitter: Fitter, mixture: Mixture, group: Group) -> bool:
    steps = resolutions_to(fitter, _middle(fitter, mixture, group.members), mixture)[group.members]
    return bool(np.average(steps**2, weights=mixture.counts[group.members]) < _COMPACT**2)
