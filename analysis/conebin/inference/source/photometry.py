"""How bright one place is, with every other source and background fitted beside it."""

from dataclasses import dataclass

import numpy as np

from conebin.inference.infer import FittedSky
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.result import MeasuredSky, source_columns
from conebin.inference.significance import mimicry, resolutions_to, weigh
from conebin.inference.upper_limits import upper_limit
from conebin.responses.components import Place
from conebin.support.arrays import Vector

_SAME, _ASIDE = 1.0, 0.3
"""In resolutions: a listed source this near is the one asked about, and is worth a word beyond."""


@dataclass(frozen=True, eq=False)
class Target:
    """The place that is measured. Each pair is in counts, and in the images' units or NaN."""

    likelihood: Likelihood
    position: Vector
    position_error: float
    others: Mixture
    """The rest of the sky."""
    places: list[Place]
    """In each plane that sees it."""
    values: Vector
    errors: Vector
    ts: float
    scatter: float
    """How many times more than by chance the background scatters."""
    notes: list[str]

    def limits(self) -> Vector:
        """At 95%."""
        own = [upper_limit(self.likelihood, self.others, each) for each in self.places]
        return self.likelihood.weight * _gains(self.likelihood, self.places) @ own


def brightest(likelihood: Likelihood, mixture: Mixture) -> Place | None:
    areas = np.nan_to_num([likelihood.response.area(each) for each in mixture.places], nan=1)
    return mixture.places[int(np.argmax(mixture.counts / areas))] if mixture.places else None


def photometry(likelihood: Likelihood, sky: FittedSky, place: Place, *, fitted: bool) -> Target:
    """Unless the `place` was `fitted` to the events, it is held, and no search is allowed for."""
    grid, response, listed = likelihood.grid, likelihood.response, sky.result.mixture
    planes = range(likelihood.projection.domain.planes)
    places = [each for p in planes if response.reaches(each := Place(p, place.position))]
    steps = np.array([resolutions_to(likelihood, each, listed) for each in places])
    if fitted:  # A neighbour that the search told apart stays apart.
        steps[[each.plane == place.plane for each in places]] *= 1e6
    same = steps < _SAME
    mixture = others = listed.without(*np.flatnonzero(same.any(axis=0)))
    for each, own in zip(places, same, strict=True):
        mixture = mixture.with_source(each, listed.counts[own].sum() + 1)
    mixture = likelihood.climb(mixture, False)
    mine = list(range(len(others.places), len(mixture.places)))

    may_move = [
        k not in mine or (fitted and p.plane == place.plane) for k, p in enumerate(mixture.places)
    ]
    moves = np.repeat(may_move & (mixture.counts > 0), len(grid.sides))
    equations, free = likelihood.equations(mixture), mixture.free(len(mixture.amounts))
    inverse = equations.inverse(np.append(free, moves))
    result = MeasuredSky(mixture, inverse @ equations.variance @ inverse.T, equations, inverse)
    columns = source_columns(likelihood, result, sky.examination)
    # A step past zero keeps the estimate of a faint source from being too high on average.
    step = equations.solved(np.append(free, np.zeros_like(moves)))[0]
    counts = likelihood.weight * (mixture.counts + step[: len(mixture.places)])
    gains, scatter = _gains(likelihood, places), sky.found.scatter
    stray = [mimicry(likelihood, others, each.plane, each.position[None])[0] for each in places]
    errors = scatter * np.array([columns["counts_error"], columns["fluence_error"]])[:, mine]
    errors = np.hypot(errors, likelihood.weight * gains * stray)
    ts = sum(weigh(likelihood, mixture, k).local ** 2 for k in mine if mixture.counts[k])
    radii = [columns["position_error"][k] for k in mine if mixture.places[k].plane == place.plane]
    aside = np.flatnonzero((same & (steps > _ASIDE)).any(axis=0) & (not fitted))
    return Target(
        likelihood=likelihood,
        position=place.position,
        position_error=float(radii[0]) if fitted else np.nan,
        others=mixture.without(*mine),
        places=places,
        values=gains @ counts[mine],
        errors=np.linalg.norm(errors, axis=1),
        ts=float(ts) / scatter**2,
        scatter=scatter,
        notes=[
            f"The events put a source at {grid.describe(listed.places[k].position)}. It is taken "
            "to be the one at --at, where it comes out fainter than it is."
            for k in aside
        ],
    )


def _gains(likelihood: Likelihood, places: list[Place]) -> Vector:
    return np.array([[1, 1 / likelihood.response.area(each)] for each in places]).T
