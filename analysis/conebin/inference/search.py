"""Builds the source list: adds sources while they are significant, and splits wide ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations

import numpy as np

from conebin.inference.components import background_components, broad_components
from conebin.inference.excess import Excess, scatter
from conebin.inference.extended import merged, spread_out
from conebin.inference.fitter import Fitter
from conebin.inference.mixture import Mixture
from conebin.inference.point_response import Place
from conebin.inference.significance import (
    NEAR,
    Evidence,
    is_noisy,
    resolutions_to,
    score_test,
    weigh,
)
from conebin.support.arrays import Vector
from conebin.support.progress import track

MOST_SOURCES = 30

_ROUNDS = 4
"""Of adding sources, and then asking whether they are extended emission."""
_PEAKS_TRIED = 3
_FEW = 4
"""Up to this many sources, all are refitted after each is added."""
_FEWEST_TO_SCATTER = 300
"""With fewer events, a map is too far from Gaussian for its scatter to mean anything."""
_SPLIT_HINT = 3.0
"""A split is tried where a source is this many σ wider than a point."""


@dataclass(frozen=True, eq=False)
class Found:
    """A maximum of the likelihood, with the evidence for each source and what it leaves over."""

    mixture: Mixture
    evidence: list[Evidence]
    excess: Vector
    scatter: float

    def refitted(self, fitter: Fitter, mixture: Mixture) -> "Found":
        """With a better fit of the same sources.

        Of two neighbours, the fainter has the evidence that they are two. If the better fit makes
        the other one the fainter, that evidence goes with it.
        """
        evidence, before = list(self.evidence), self.mixture.counts
        for first, second in combinations(range(len(evidence)), 2):
            near = resolutions_to(fitter, mixture.places[first], mixture)[second] < NEAR
            was_brighter = before[first] > before[second]
            if near and was_brighter != (mixture.counts[first] > mixture.counts[second]):
                evidence[first], evidence[second] = evidence[second], evidence[first]
        return replace(self, mixture=mixture, evidence=evidence)


class Search:
    def __init__(self, fitter: Fitter, threshold: float, seed: int) -> None:
        self._fitter, self._threshold = fitter, threshold
        # The last steps ask again about the mixture that the search ended on.
        self._excess = lru_cache(maxsize=1)(Excess(fitter, seed).map)
        self._weigh = lru_cache(maxsize=8)(partial(weigh, fitter))

    def run(self) -> Found:
        fitter, response = self._fitter, self._fitter.response
        components = (*background_components(response), *broad_components(response))
        empty = Mixture((), np.zeros(0), components, np.zeros(len(components)))
        mixture = fitter.likelihood.climb(empty)
        with track("Finding sources") as advance:
            for _ in range(_ROUNDS):
                before = len(mixture.places)
                while len(mixture.places) < MOST_SOURCES and (larger := self._larger(mixture)):
                    mixture = larger
                    advance(1)
                if len(mixture.places) > _FEW:
                    mixture = fitter.likelihood.climb(mixture)
                if len(mixture.places) == before or not (spread := spread_out(fitter, mixture)):
                    break
                mixture = spread
        mixture = merged(fitter, mixture)
        excess = self._excess(mixture)
        noise = scatter(excess) if _is_mostly_background(mixture) else 1.0
        pruned, evidence = self._pruned(mixture, noise)
        if len(pruned.places) < len(mixture.places):
            excess = self._excess(pruned)
        return Found(pruned, evidence, excess, noise)

    def _larger(self, mixture: Mixture) -> Mixture | None:
        """The mixture with one more source, if that is significant."""
        fitter = self._fitter
        for start in self._starts(mixture):
            movable = resolutions_to(fitter, start.places[-1], start) < 1.5 * NEAR
            larger = fitter.likelihood.climb(start, movable)
            if self._passes(larger):
                is_rough = not movable.all() and len(movable) <= _FEW
                return fitter.likelihood.climb(larger) if is_rough else larger
        # The likelihood's columns are a little blurred, and a climb can close up a real pair.
        return next(filter(self._passes, self._splits(mixture)), None) if fitter.cross_fit else None

    def _passes(self, mixture: Mixture) -> bool:
        """Whether the last source, or a fainter neighbour of it, is significant."""
        near = resolutions_to(self._fitter, mixture.places[-1], mixture) < NEAR
        faintest = int(np.where(near, mixture.counts, np.inf).argmin())
        return self._weigh(mixture, faintest).overall() >= self._threshold

    def _starts(self, mixture: Mixture) -> Iterator[Mixture]:
        """The mixture with a last source added, in the most promising ways first."""
        fitter, space = self._fitter, self._fitter.space
        excess = self._excess(mixture).reshape(fitter.model.planes, -1).copy()
        for place in mixture.places:
            self._mask(excess, place, 1.5)
        for attempt in range(_PEAKS_TRIED):
            plane, pixel = np.unravel_index(excess.argmax(), excess.shape)
            if excess[plane, pixel] < self._threshold + (0.7 if attempt else 0):
                break
            place = Place(int(plane), space.points[pixel])
            # Most peaks beside a bright source are the response's noise, and this is quick.
            if (
                not is_noisy(fitter, mixture)
                or score_test(fitter, mixture, place) > self._threshold
            ):
                yield mixture.with_source(place, self._first_guess(mixture, place))
            self._mask(excess, place, NEAR)
        yield from self._splits(mixture)

    def _mask(self, excess: Vector, place: Place, resolutions: float) -> None:
        space, radius = self._fitter.space, resolutions * self._fitter.response.resolution(place)
        distances = space.distances(place.position, space.points)
        excess[place.plane, distances <= max(radius, distances.min())] = -np.inf

    def _first_guess(self, mixture: Mixture, place: Place) -> float:
        """The counts that a source would take if all else shrank alike to make room."""
        likelihood = self._fitter.likelihood
        total = likelihood.observed.sum()
        ratio = total * self._fitter.response.columns(place)[0] / likelihood.expected(mixture)
        shares = np.geomspace(0.5 / max(total, 1), 0.9, 20)
        gains = [likelihood.observed @ np.log1p(share * (ratio - 1)) for share in shares]
        return float(total * shares[np.argmax(gains)])

    def _splits(self, mixture: Mixture) -> Iterator[Mixture]:
        """Sources that are wider than a point, each cut in two along its longer axis."""
        fitter, space, count = self._fitter, self._fitter.space, len(mixture.places)
        if not count or not len(space.sides):
            return
        step, covariance = fitter.curved_equations(mixture).solved()
        for source, place in enumerate(mixture.places):
            own = len(step) - 3 * (count - source) + np.arange(3)
            variances, directions = np.linalg.eigh(step[own][[[0, 1], [1, 2]]])
            x, y = directions[:, 1]
            along = np.array([x * x, 2 * x * y, y * y])
            error = np.sqrt(max(along @ covariance[np.ix_(own, own)] @ along, 0))
            if variances[1] > _SPLIT_HINT * np.hypot(error, fitter.response.blur(place)):
                reach = min(np.sqrt(variances[1]), NEAR * fitter.response.resolution(place))
                move = reach * directions[:, 1] @ space.across(place.position)
                split = mixture.without(source)
                for sign in (-1, 1):
                    position = space.clipped(space.shifted(place.position, sign * move))
                    split = split.with_source(
                        Place(place.plane, position), mixture.counts[source] / 2
                    )
                yield split

    def _pruned(self, mixture: Mixture, noise: float) -> tuple[Mixture, list[Evidence]]:
        """Drop sources that later ones have explained away, faintest first."""
        dropped = True
        while dropped:
            kept: dict[int, Evidence] = {}
            dropped = False
            for source in np.argsort(mixture.counts).tolist():
                kept[source] = evidence = self._weigh(mixture, source)
                if dropped := evidence.overall(noise) < self._threshold:
                    mixture = evidence.null
                    break
        return mixture, [kept[source] for source in sorted(kept)]


def _is_mostly_background(mixture: Mixture) -> bool:
    """Whether what the map leaves over is the background's doing, and not that of the sources."""
    return bool(mixture.levels.sum() > max(_FEWEST_TO_SCATTER, mixture.counts.sum() / 2))
