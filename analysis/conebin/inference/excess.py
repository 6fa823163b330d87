"""The significance of one more source at every pixel."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from scipy.special import xlogy

from conebin.estimation.operator import Operator
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.significance import mimicry
from conebin.support.arrays import Index, Matrix, Vector, invert

_CELLS = 5_000_000
_CELLS_AT_ONCE = 40_000_000
_CELLS_IN_CACHE = 100_000
_FEWEST_BINS = 500
_LEAST_LEFT = 0.3
"""Amounts cannot go negative, so a refit takes up less than a projection says."""
_DEEPEST = -4.0
"""A deficit lacks the very events that its variance is measured from, so it can look too deep."""
_USUAL_SCATTER = 1.3
"""A map of pure noise, which has few independent spots, can scatter this much."""


class Excess:
    """Scores come from all the events, and their variances from a sample of the bins."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        observed, columns = likelihood.observed, likelihood.projection.domain.size
        seed = likelihood.projection.observation.seed
        wanted = max(_CELLS // columns, _FEWEST_BINS)
        chances = np.ones(len(observed))
        if wanted < len(observed):
            chances = np.minimum(wanted * (observed / observed.sum() + 1 / len(observed)) / 2, 1)
        self._bins = np.flatnonzero(np.random.default_rng(seed).random(len(observed)) < chances)
        self._weights = (observed / chances)[self._bins]
        self._parts = np.array_split(np.arange(columns), 1 + columns * wanted // _CELLS_AT_ONCE)
        self._sample = lru_cache(maxsize=1)(
            partial(_sampled, likelihood.projection.problem.operator, self._parts, self._bins)
        )

    def map(self, mixture: Mixture) -> Vector:
        """Gaussian σ for each sky column, before the search."""
        likelihood, mixture = self._likelihood, mixture.keeping(mixture.levels > 0)
        projection = likelihood.projection
        ratio, variance, left = self.scores(mixture)

        # A weighted sum scatters like a count of ratio²/variance events, where that is few.
        due = np.minimum(ratio / variance, likelihood.observed.sum() * left)
        size = np.sqrt(np.maximum(2 * due * (xlogy(ratio, ratio) - ratio + 1), 0) / left)
        counts = np.abs(ratio - 1) * np.maximum(ratio, 1) / (variance * left)
        mimicked = np.concatenate(
            [
                mimicry(likelihood, mixture, plane, likelihood.points)
                for plane in range(projection.domain.planes)
            ]
        )
        size *= counts / (np.hypot(counts, size * mimicked) + 1e-30)
        seen = ratio > 1e-6 if projection.sensitivity is None else projection.sensitivity > 0
        return np.where(
            seen & (variance > 1e-20), np.maximum(np.sign(ratio - 1) * size, _DEEPEST), 0
        )

    def scores(self, mixture: Mixture) -> tuple[Vector, Vector, Vector]:
        """Each column's score, its variance, and the share of that which refitting leaves."""
        likelihood, mixture = self._likelihood, mixture.keeping(mixture.levels > 0)
        expected, roots = likelihood.expected(mixture), np.sqrt(self._weights)
        ratios = likelihood.observed / expected
        scores, exact = likelihood.projection.scores(ratios, ratios / expected)
        # Refitting the mixture takes up part of a new source, and part of the noise with it.
        fitted = likelihood.plain_equations(mixture).tests[:, self._bins] * roots
        fitted = np.delete(fitted, np.flatnonzero(mixture.amounts == 0), axis=0)
        inverse, (variance, left) = (
            invert(fitted @ fitted.T),
            np.empty((2, self._parts[-1][-1] + 1)),
        )
        scales = (roots / expected[self._bins]).astype(np.float32)
        tests = np.vstack([fitted, roots]).astype(np.float32) * scales
        for index, part in enumerate(self._parts):
            sample = self._sample(index)
            variance[part] = _squared_lengths(sample, scales) + 1e-30
            sums = tests @ sample
            overlap = sums[:-1]
            left[part] = 1 - np.sum(overlap * (inverse @ overlap), axis=0) / variance[part]
            # What the sample cannot account for is a rare event it lacks.
            unseen = scores[part] - sums[-1] - 4 * np.sqrt(variance[part] * self._weights.max())
            variance[part] += np.maximum(unseen, 0) ** 2
        return scores, variance if exact is None else exact + 1e-30, np.maximum(left, _LEAST_LEFT)


def _sampled(operator: Operator, parts: Sequence[Index], bins: Index, part: int) -> Matrix:
    return operator.columns(parts[part], bins)


def _squared_lengths(matrix: Matrix, scales: Vector) -> Vector:
    """Of the columns, once the rows are scaled. Each piece stays in the processor's cache."""
    total, step = np.zeros(matrix.shape[1]), 1 + _CELLS_IN_CACHE // matrix.shape[1]
    for start in range(0, len(matrix), step):
        scaled = matrix[start : start + step] * scales[start : start + step, None]
        total += np.einsum("ij,ij->j", scaled, scaled)
    return total


def scatter(values: Vector) -> float:
    """How much more a map scatters than noise can: the mark of a background that does not fit."""
    values = values[values != 0]
    if not len(values):
        return 1.0
    # The upper half only, since few events give a long tail of harmless deficits.
    return max(float(np.quantile(values, 0.84)) / _USUAL_SCATTER, 1.0)
