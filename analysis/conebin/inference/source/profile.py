"""The likelihood of a source's counts in some rows, with all else refitted at each value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator, PPoly
from scipy.optimize import brentq
from scipy.special import ndtri

from conebin.inference.upper_limits import CONFIDENCE
from conebin.support.arrays import Matrix, Vector, invert

_TINY = 1e-12
_FEWEST_TO_WEIGH = 5
_SIGMAS = np.array([-4, -2.5, -1.2, 0, 1.2, 2.5, 4, 7])
_FACTORS = np.array([0, 0.01, 0.07, 0.2, 0.4, 0.65, 1.6, 3, 10, 100])


@dataclass(frozen=True, eq=False)
class Profile:
    """The slope of the log-likelihood is known at some counts, and falls between them."""

    slope: PchipInterpolator
    best: float
    total: float
    """All the events in the rows."""
    inflation: float = 1.0
    """Of the variance, by the model's own error."""

    @cached_property
    def _height(self) -> PPoly:
        return self.slope.antiderivative()

    def deviance(self, counts: float) -> float:
        """Twice the fall from the best."""
        last = min(counts, self.slope.x[-1])
        best, here = self._height([self.best, last])
        return float(2 * (best - here + counts - last) / self.inflation)

    @cached_property
    def error(self) -> float:
        curvature = max(
            -float(self.slope(self.best, 1)), 1 / (self.total + 1) / 4 * (not self.best)
        )
        return float(np.sqrt(self.inflation / max(curvature, _TINY)))

    @cached_property
    def limit(self) -> float:
        fall, last = ndtri(CONFIDENCE) ** 2, self.slope.x[-1] + 10 * self.inflation
        crossing = brentq(lambda counts: self.deviance(counts) - fall, self.best, last)
        return max(crossing, self.best + ndtri(CONFIDENCE) * self.error, -np.log(1 - CONFIDENCE))


def profile_of(source: Vector, share: float, others: Matrix, observed: Vector) -> Profile:
    """Each of the `others` has a total of 1, and the `source` has that `share` in its column."""
    total, columns = float(observed.sum()), np.vstack([source / share, others])
    best, *levels = best_amounts(columns, observed, np.full(len(columns), total / len(columns)))
    best, amounts = best / share, np.array(levels)
    ratios = columns / (np.append(best * share, amounts) @ columns + _TINY)
    free = np.append(True, amounts > 0)
    variance = invert((ratios[free] * observed) @ ratios[free].T)[0, 0] / share**2
    error = np.sqrt(np.clip(variance, 1, 100 * (total + 1)))
    near, far = best + error * _SIGMAS, max(best, error) * _FACTORS
    near = near[near > best / 2]
    nodes = np.unique([*near, *far[(far < 0.9 * near[0]) | (far > 1.1 * near[-1]) | (far == 0)]])
    slopes = []
    for counts in nodes:
        amounts = best_amounts(others, observed, np.array(levels) + error / 10, counts * source)
        slopes.append(observed @ (source / (counts * source + amounts @ others + _TINY)) - share)
    # With no background the slope at zero has no limit, and would swamp the integral.
    slopes[0] = min(slopes[0], 100 * abs(slopes[1]) + 100)
    return Profile(PchipInterpolator(nodes, slopes), best, total)


def influence(columns: Matrix, observed: Vector, added: Matrix) -> Vector:
    """What one more event adds to the first of the best amounts, for each of the `added` rows.

    With next to no events, that is the chance that it is the first's if all amounts are alike.
    """
    columns, observed = columns[:, observed > 0], observed[observed > 0]
    if observed.sum() < _FEWEST_TO_WEIGH:
        return added[0] / added.sum(axis=0).clip(_TINY)
    amounts = best_amounts(columns, observed, np.full(len(columns), observed.sum() / len(columns)))
    amounts[0], free = max(amounts[0], 1), np.append(True, amounts[1:] > 0)
    ratios, more = (each[free] / (amounts @ each + _TINY) for each in (columns, added))
    return invert((ratios * observed) @ ratios.T)[0] @ more


def best_amounts(
    columns: Matrix, observed: Vector, amounts: Vector, offset: Vector | float = 0.0
) -> Vector:
    """Those, none negative, that maximise Σ Y log(amounts · columns + offset) − Σ amounts."""

    def value(trial: Vector) -> float:
        return float(observed @ np.log(np.maximum(trial @ columns + offset, _TINY)) - trial.sum())

    for _ in range(100):
        # A step of EM always gains, however far away it starts. Newton's ends quickly.
        amounts = amounts * (columns @ (observed / (amounts @ columns + offset + _TINY))).clip(0)
        ratios = columns / (amounts @ columns + offset + _TINY)
        score, step, before = ratios @ observed - 1, np.zeros(len(amounts)), value(amounts)
        slope, free = (ratios * observed) @ ratios.T, (amounts > 0) | (score > 0)
        while free.any():
            step[free] = 0
            step[free] = invert(slope[np.ix_(free, free)]) @ (score - slope @ step)[free]
            if not (below := free & (step < -amounts)).any():
                break
            step[below], free = -amounts[below], free & ~below
        trials = (amounts + length * step for length in (1, 0.3, 0.03))
        amounts = next((each for each in trials if value(each) >= before), amounts)
        if abs(score @ step) < 1e-6:
            break
    return amounts
