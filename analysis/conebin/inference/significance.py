"""How sure it is that a source is there."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.responses.components import Place
from conebin.support.arrays import Matrix, Vector, invert

NEAR = 3.0
"""Sources within this many resolutions of each other are refitted together."""
_SPLIT = 1.0
"""Within this many resolutions a source is found by splitting, which searches only its angle."""
_HALF_TURN = np.array([2 * np.pi])
"""The angles of a split, in correlation lengths."""
_OTHER_LINE = 5
"""How many times more of a source can stray to its place in another line than elsewhere."""
_OUTSIDE_ERROR = 0.01
"""The share of the events from beyond a cube's field that its rough shapes can misplace."""
_BLOB_RIPPLE = 0.08
"""The share of a blob's events that can pass for a point, since blobs only approximate a sky."""


@dataclass(frozen=True, eq=False)
class Evidence:
    local: float
    """Gaussian σ, as if the place had been known."""
    lengths: Vector
    """The sides of the field searched, in correlation lengths."""
    planes: int
    null: Mixture
    """The best fit without the source."""

    def overall(self, scatter: float = 1.0) -> float:
        """Gaussian σ after the search, where chance alone gives `scatter` times what it should."""
        return after_search(self.local / scatter, self.lengths, self.planes)


def weigh(likelihood: Likelihood, mixture: Mixture, source: int) -> Evidence:
    """Compare a maximum of the likelihood with the best that lacks one of its sources."""
    place, counts = mixture.places[source], mixture.counts[source]
    brighter = np.delete(mixture.counts >= counts, source)
    null = _without(likelihood, mixture, source)
    null = likelihood.climb(null, brighter & (resolutions_to(likelihood, place, null) < NEAR))
    local = np.sqrt(2 * max(likelihood.value(mixture) - likelihood.value(null), 0))
    rivals = null.without(*np.flatnonzero(~brighter))
    is_split = resolutions_to(likelihood, place, rivals).min(initial=np.inf) < _SPLIT
    if is_split and likelihood.is_noisy(
        rivals
    ):  # The likelihood's columns are too blurred to judge it.
        local = score_test(likelihood, null, place)
    elif local > 0 and likelihood.is_noisy(rivals):
        checked = score_test(likelihood, null, place)
        if not (rivals.places or rivals.blobs):
            # A null that lacks most of the events is too far off for its score to show that.
            checked = max(checked, _wald_test(likelihood, mixture, source))
        local = min(local, checked)
    mimicked = mimicry(likelihood, rivals, place.plane, place.position[None])[0]
    local = local * counts / (np.hypot(counts, local * mimicked) or 1)
    if is_split:
        return Evidence(float(local), _HALF_TURN, 1, null)
    lengths = _correlation_lengths(likelihood, mixture, null, place)
    return Evidence(float(local), lengths, likelihood.projection.domain.planes, null)


def after_search(local: float, lengths: Vector, planes: int = 1) -> float:
    """The chance of as high a peak anywhere in a box, as Gaussian σ.

    The expected number of such peaks is the Euler characteristic of the places above it, for a
    smooth Gaussian field (Adler and Taylor; Vitells and Gross).
    """
    z = max(local, 1.5)  # Lower down, the formula counts holes as well as peaks.
    sums = np.poly(-np.asarray(lengths, float))[1:] if len(lengths) else np.zeros(0)
    densities = np.array([1, z, z**2 - 1]) / (2 * np.pi) ** np.array([1, 1.5, 2])
    inside = np.log(sums @ densities[: len(sums)] + 1e-300) - z**2 / 2
    log_peaks = np.log(planes) + logsumexp([log_ndtr(-local), inside])
    log_chance = log_peaks if log_peaks < -20 else np.log(-np.expm1(-np.exp(min(log_peaks, 3))))
    return float(min(-ndtri_exp(log_chance), local))


def mimicry(likelihood: Likelihood, mixture: Mixture, plane: int, points: Matrix) -> Vector:
    """The counts, as one σ, that faults of the response can give a source at each of `points`."""
    response, total = (
        likelihood.response,
        np.full(len(points), _OUTSIDE_ERROR * mixture.from_outside),
    )
    sources = list(zip(mixture.places, mixture.counts, strict=True))
    for place, counts in (source for source in sources if not source[0].size):
        blur, squares = response.blur(place), likelihood.grid.distances(place.position, points) ** 2
        # Energy tells two lines apart even where they come from one place.
        most = 1 if place.plane == plane else _OTHER_LINE * response.faults.stray
        total += counts * (response.faults.stray + np.minimum(blur / (squares + blur), most))
    for place, level in mixture.blobs + [source for source in sources if source[0].size]:
        resolution = response.resolution(place)
        steps = np.maximum(likelihood.grid.distances(place.position, points) - place.size, 0)
        # Of a wide disc, only the part within a source's own band can pass for it.
        ripple = _BLOB_RIPPLE * np.exp(-((steps / resolution) ** 2) / 18) * (place.plane == plane)
        total += level * (response.faults.stray + ripple) / (1 + (place.size / resolution) ** 2 / 2)
    return total


def resolutions_to(likelihood: Likelihood, place: Place, mixture: Mixture) -> Vector:
    """How many resolutions each source is from `place`; infinite for another line's, or a disc."""
    positions = mixture.positions(likelihood.grid)
    steps = likelihood.grid.distances(place.position, positions) / likelihood.response.resolution(
        place
    )
    return np.where(
        [each.plane == place.plane and (each is place or not each.size) for each in mixture.places],
        steps,
        np.inf,
    )


def _without(likelihood: Likelihood, mixture: Mixture, source: int) -> Mixture:
    """A brighter neighbour takes over the source's events."""
    steps = resolutions_to(likelihood, mixture.places[source], mixture)
    steps[mixture.counts < mixture.counts[source]] = steps[source] = np.inf
    nearest = int(steps.argmin())
    if steps[nearest] >= NEAR or not mixture.counts[nearest]:
        return mixture.without(source)
    pair, plane = [source, nearest], mixture.places[source].plane
    positions = np.array([mixture.places[k].position for k in pair])
    places, counts = list(mixture.places), mixture.counts.copy()
    places[nearest] = Place(plane, likelihood.grid.centroid(positions, counts[pair]))
    counts[nearest] = counts[pair].sum()
    return Mixture(tuple(places), counts, mixture.components, mixture.levels).without(source)


def score_test(likelihood: Likelihood, null: Mixture, place: Place) -> float:
    """The significance by the cross-fit, which counts the response's noise and is not fooled."""
    step, covariance = likelihood.equations(null.trimmed().with_source(place, 0)).solved()
    source = len(null.places)
    return max(step[source], 0) / np.sqrt(max(covariance[source, source], 1e-30))


def _wald_test(likelihood: Likelihood, mixture: Mixture, source: int) -> float:
    """Likewise, but from the fit that has the source."""
    step, covariance = likelihood.equations(mixture.trimmed()).solved()
    return (mixture.counts[source] + step[source]) / np.sqrt(max(covariance[source, source], 1e-30))


def _correlation_lengths(
    likelihood: Likelihood, mixture: Mixture, null: Mixture, place: Place
) -> Vector:
    """How fast the score of a source would change with its place, if there were none."""
    sides = likelihood.searched
    rows, expected = likelihood.response.columns(place), likelihood.expected(null)
    weights = likelihood.observed / expected / likelihood.expected(mixture)
    basis = np.vstack([rows[:1], expected, rows[1:]])
    gram = (basis * weights) @ basis.T
    spread = gram[0, 0] - gram[0, 1] ** 2 / gram[1, 1]
    slopes = gram[2:, 2:] - gram[2:, :2] @ invert(gram[:2, :2]) @ gram[:2, 2:]
    # A few events say little about it, so it is kept within reason.
    usual = likelihood.response.resolution(place) ** -2
    curvatures = np.clip(np.linalg.eigvalsh(slopes) / max(spread, 1e-30), usual / 100, usual * 2)
    return sides * np.exp(np.log(curvatures).sum() / (2 * max(len(sides), 1)))
