"""Tells extended emission from point sources.

A search covers extended emission with points, until no one of them is worth splitting. Together
they are still too wide, so each group of neighbours is tested for a width that its members share.
"""

from dataclasses import dataclass

import numpy as np

from conebin.estimation.mle import solve_in_memory
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.inference.components import blob_components
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.significance import resolutions_to
from conebin.responses.components import Place
from conebin.support.arrays import Index, Mask, Vector

_WIDE = 3.5
"""σ by which a group must be wider than points."""
_FEWEST_MEMBERS = 3
_CHAIN = 6
"""A wide group of this many is extended. A smaller one must also fit better as blobs."""
_MARGIN = 5.0
"""Nats."""
_LINKED = 9.0
"""Resolutions between neighbours."""
_COMPACT = 1.3
"""The rms radius, in resolutions, up to which a wide group is one source."""
_OUTSTANDING = 2.0
"""A member this many times brighter, or more isolated, than the median stays a point."""


@dataclass(frozen=True, eq=False)
class Group:
    """Neighbouring sources, and the `variance` along each axis that they have beyond points'."""

    members: Index
    variance: float
    error: float
    spacings: Vector
    """From each member to the nearest other, in the unit of the grid."""

    @property
    def is_wide(self) -> bool:
        return self.variance > _WIDE * self.error

    @property
    def may_be_extended(self) -> bool:
        """Whether the members could be wide enough to run into one another."""
        if len(self.members) < _FEWEST_MEMBERS:
            return False
        return bool(self.variance + 2 * self.error > np.median(self.spacings) ** 2 / 50)


def _chains(linked: Mask) -> Mask:
    """One row for each set that links connect, in the order of their first members."""
    linked = linked | linked.T | np.eye(len(linked), dtype=bool)
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    return linked[np.unique(linked.argmax(axis=1))]


def groups_of(likelihood: Likelihood, mixture: Mixture) -> list[Group]:
    if not mixture.places or not len(likelihood.grid.sides):
        return []
    steps = np.array([resolutions_to(likelihood, place, mixture) for place in mixture.places])
    membership = _chains(steps < _LINKED)
    np.fill_diagonal(steps, np.inf)
    spacings = steps.min(axis=1) * [
        likelihood.response.resolution(place) for place in mixture.places
    ]
    widths = np.kron(membership.astype(float), [1, 0, 1])
    equations = likelihood.curved_equations(mixture).tied(widths)
    step, covariance = equations.solved(mixture.trimmed().free(len(equations.score)))
    groups = []
    for index, members in enumerate(map(np.flatnonzero, membership), -len(membership)):
        blur = likelihood.response.blur(mixture.places[members[0]])
        error = np.sqrt(abs(covariance[index, index]) + blur**2)
        groups.append(Group(members, float(step[index]), float(error), spacings[members]))
    return groups


def spread_out(likelihood: Likelihood, mixture: Mixture) -> Mixture | None:
    """The fit with blobs in the place of each group that is extended emission, if any is."""
    spread = mixture
    for group in groups_of(likelihood, mixture):
        if len(group.members) < _FEWEST_MEMBERS or _is_compact(likelihood, mixture, group):
            continue
        counts = mixture.counts[group.members]
        ordinary = counts < _OUTSTANDING * np.median(counts)
        ordinary &= group.spacings < _OUTSTANDING * np.median(group.spacings)
        trial = _with_blobs(
            likelihood, spread, [mixture.places[k] for k in group.members[ordinary]]
        )
        is_chain = group.is_wide and len(group.members) >= _CHAIN
        if is_chain or _merit(likelihood, trial) > _merit(likelihood, spread) + _MARGIN:
            spread = trial
    return None if spread is mixture else spread.without(*np.flatnonzero(spread.counts == 0))


def merged(likelihood: Likelihood, mixture: Mixture) -> Mixture:
    """The mixture with each wide but compact group as one source."""
    merging = [
        group.members
        for group in groups_of(likelihood, mixture)
        if group.is_wide and len(group.members) > 1 and _is_compact(likelihood, mixture, group)
    ]
    if not merging:
        return mixture
    result = mixture.without(*np.concatenate(merging))
    for members in merging:
        result = result.with_source(
            _middle(likelihood, mixture, members), mixture.counts[members].sum()
        )
    return likelihood.climb(result)


def _with_blobs(likelihood: Likelihood, mixture: Mixture, places: list[Place]) -> Mixture:
    """The fit with blobs round `places`, and without the sources there."""
    gone = [k for k, each in enumerate(mixture.places) if any(each is place for place in places)]
    spread = mixture.without(*gone)
    # The likelihood would let a blob stand in for a point, since it has less counting noise.
    spread = spread.with_components(
        [
            blob
            for blob in blob_components(likelihood, places, mixture.components)
            if blob.place
            and resolutions_to(likelihood, blob.place, spread).min(initial=np.inf) > 1.5
        ]
    )
    operator = DenseOperator(likelihood.columns(spread).T)
    problem = Problem(operator, likelihood.observed, normalised=False)
    spread = spread.with_amounts(problem.total * solve_in_memory(problem, tolerance=0.1))
    pairs = zip(spread.components, spread.levels, strict=True)
    return spread.keeping([level > 0 or each.place is None for each, level in pairs])


def _merit(likelihood: Likelihood, mixture: Mixture) -> float:
    """The likelihood, less what blobs gain by chance, plus what noisy points lose by it."""
    noise = [likelihood.response.noise(place) for place in mixture.places]
    variance = (mixture.counts**2 * noise) @ likelihood.columns(mixture)[: len(noise)]
    lost = likelihood.observed @ (variance / likelihood.expected(mixture) ** 2) / 2
    return likelihood.value(mixture) - len(mixture.blobs) / 2 + float(lost)


def _middle(likelihood: Likelihood, mixture: Mixture, members: Index) -> Place:
    positions = np.array([mixture.places[source].position for source in members])
    position = likelihood.grid.centroid(positions, mixture.counts[members])
    return Place(mixture.places[members[0]].plane, position)


def _is_compact(likelihood: Likelihood, mixture: Mixture, group: Group) -> bool:
    steps = resolutions_to(likelihood, _middle(likelihood, mixture, group.members), mixture)[
        group.members
    ]
    return bool(np.average(steps**2, weights=mixture.counts[group.members]) < _COMPACT**2)
