"""Builds the source list: adds sources while they are significant, and splits wide ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations

import numpy as np

from conebin.inference.components import broad_components, disc_components
from conebin.inference.excess import Excess, scatter
from conebin.inference.extended import merged, spread_out
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.significance import NEAR, Evidence, resolutions_to, score_test, weigh
from conebin.responses.components import Place
from conebin.support.arrays import Vector
from conebin.support.progress import track

DEFAULT_THRESHOLD = 4.0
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
class Detections:
    """A maximum of the likelihood, with the evidence for each source and what it leaves over."""

    mixture: Mixture
    evidence: list[Evidence]
    excess: Vector
    scatter: float

    def refitted(self, likelihood: Likelihood, mixture: Mixture) -> "Detections":
        """With a better fit of the same sources.

        Of two neighbours, the fainter has the evidence that they are two. If the better fit makes
        the other one the fainter, that evidence goes with it.
        """
        evidence, before = list(self.evidence), self.mixture.counts
        for first, second in combinations(range(len(evidence)), 2):
            near = resolutions_to(likelihood, mixture.places[first], mixture)[second] < NEAR
            was_brighter = before[first] > before[second]
            if near and was_brighter != (mixture.counts[first] > mixture.counts[second]):
                evidence[first], evidence[second] = evidence[second], evidence[first]
        return replace(self, mixture=mixture, evidence=evidence)


class Search:
    def __init__(self, likelihood: Likelihood, threshold: float) -> None:
        self._likelihood, self._threshold = likelihood, threshold
        # The last steps ask again about the mixture that the search ended on.
        self._excess = lru_cache(maxsize=1)(Excess(likelihood).map)
        self._weigh = lru_cache(maxsize=8)(partial(weigh, likelihood))

    def run(self) -> Detections:
        likelihood = self._likelihood
        mixture = likelihood.climb(self._start())
        with track("Finding sources") as advance:
            for round_ in range(_ROUNDS):
                before = len(mixture.places) if round_ else 0
                while len(mixture.places) < MOST_SOURCES and (larger := self.larger(mixture)):
                    mixture = larger
                    advance(1)
                if len(mixture.places) > _FEW:
                    mixture = likelihood.climb(mixture)
                if len(mixture.places) == before or not (spread := spread_out(likelihood, mixture)):
                    break
                mixture = spread
        mixture = merged(likelihood, mixture)
        excess = self._excess(mixture)
        noise = scatter(excess) if _is_mostly_background(mixture) else 1.0
        pruned, evidence = self._pruned(mixture, noise)
        if len(pruned.places) < len(mixture.places):
            excess = self._excess(pruned)
        return Detections(pruned, evidence, excess, noise)

    def _start(self) -> Mixture:
        """The backgrounds, and the emission that is known already."""
        likelihood, projection = self._likelihood, self._likelihood.projection
        discs = disc_components(likelihood, [place for place, _ in projection.known if place.size])
        mixture = Mixture.of([*projection.backgrounds, *broad_components(likelihood), *discs])
        for place, counts in projection.known:
            mixture = (
                mixture if place.size else mixture.with_source(place, counts / likelihood.weight)
            )
        return mixture

    def larger(self, mixture: Mixture) -> Mixture | None:
        """The mixture with one more source, if that is significant."""
        likelihood = self._likelihood
        for start in self._starts(mixture):
            movable = resolutions_to(likelihood, start.places[-1], start) < 1.5 * NEAR
            larger = likelihood.climb(start, movable)
            if self._passes(larger):
                is_rough = not movable.all() and len(movable) <= _FEW
                return likelihood.climb(larger) if is_rough else larger
        # The likelihood's columns are a little blurred, and a climb can close up a real pair.
        splits = self.splits(mixture) if likelihood.is_noisy(mixture) else ()
        return next(filter(self._passes, splits), None)

    def _passes(self, mixture: Mixture) -> bool:
        """Whether the last source, or a fainter neighbour of it, is significant."""
        near = resolutions_to(self._likelihood, mixture.places[-1], mixture) < NEAR
        faintest = int(np.where(near, mixture.counts, np.inf).argmin())
        return self._weigh(mixture, faintest).overall() >= self._threshold

    def _starts(self, mixture: Mixture) -> Iterator[Mixture]:
        """The mixture with a last source added, in the most promising ways first."""
        likelihood = self._likelihood
        excess = self._excess(mixture).reshape(likelihood.projection.domain.planes, -1).copy()
        for place in (each for each in mixture.places if not each.size):
            self._mask(excess, place, 1.5)
        for attempt in range(_PEAKS_TRIED):
            plane, pixel = np.unravel_index(excess.argmax(), excess.shape)
            if excess[plane, pixel] < self._threshold + (0.7 if attempt else 0):
                break
            place = Place(int(plane), likelihood.points[pixel])
            place = likelihood.response.sharpened(
                place, likelihood.observed, likelihood.expected(mixture)
            )
            # Most peaks beside a bright source are the response's noise, and this is quick.
            if (
                not (likelihood.is_noisy(mixture) and (mixture.places or mixture.blobs))
                or score_test(likelihood, mixture, place) > self._threshold
            ):
                yield mixture.with_source(place, self._first_guess(mixture, place))
            self._mask(excess, place, NEAR)
        yield from self.splits(mixture)

    def _mask(self, excess: Vector, place: Place, resolutions: float) -> None:
        grid, radius = (
            self._likelihood.grid,
            resolutions * self._likelihood.response.resolution(place),
        )
        distances = grid.distances(place.position, self._likelihood.points)
        excess[place.plane, distances <= max(radius, distances.min())] = -np.inf

    def _first_guess(self, mixture: Mixture, place: Place) -> float:
        """The counts that a source would take if all else shrank alike to make room."""
        likelihood = self._likelihood
        total = likelihood.observed.sum()
        ratio = total * likelihood.response.columns(place)[0] / likelihood.expected(mixture)
        shares = np.geomspace(0.5 / max(total, 1), 0.9, 20)
        shares = shares[shares * (1 - ratio.min()) < 1]  # Beside a local background it is signed.
        gains = [likelihood.observed @ np.log1p(share * (ratio - 1)) for share in shares]
        return float(total * shares[np.argmax(gains)])

    def splits(self, mixture: Mixture, *, absorbed: bool = False) -> Iterator[Mixture]:
        """Sources that are wider than a point, each cut in two along its longer axis.

        If the response has `absorbed` their mean width, only their elongation is left.
        """
        likelihood, grid, count = self._likelihood, self._likelihood.grid, len(mixture.places)
        if not count or not len(grid.sides):
            return
        equations = likelihood.curved_equations(mixture)
        step, covariance = equations.solved(mixture.trimmed().free(len(equations.score)))
        for source, place in enumerate(mixture.places):
            own = len(step) - 3 * (count - source) + np.arange(3)
            variances, directions = np.linalg.eigh(step[own][[[0, 1], [1, 2]]])
            variances -= variances[0] * absorbed
            x, y = directions[:, 1]
            along = np.array([x * x, 2 * x * y, y * y])
            error = np.sqrt(max(along @ covariance[np.ix_(own, own)] @ along, 0))
            least = _SPLIT_HINT * np.hypot(error * (1 + absorbed), likelihood.response.blur(place))
            if variances[1] > least and not place.size:
                reach = min(np.sqrt(variances[1]), NEAR * likelihood.response.resolution(place))
                move = reach * directions[:, 1] @ likelihood.response.across(place)
                split = mixture.without(source)
                for sign in (-1, 1):
                    position = grid.clipped(grid.shifted(place.position, sign * move))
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
