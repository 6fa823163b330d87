"""Fits a mixture by its Poisson likelihood, L = Σ Y log μ − Σ amounts, on the occupied bins."""

from functools import cached_property, lru_cache

import numpy as np

from conebin.inference.equations import Equations, derivatives, newton_step, stepped
from conebin.inference.goodness import Goodness
from conebin.inference.mixture import Mixture
from conebin.responses.projection import Projection
from conebin.support.arrays import Mask, Matrix, Vector

_MAX_STEPS = 40
_TINY = 1e-12


class Likelihood:
    """Amounts are in effective events, each of which is worth `weight`."""

    def __init__(self, projection: Projection) -> None:
        self.projection, self.grid = projection, projection.grid
        self.response, self.weight = projection.point_response, projection.observation.weight
        self.observed = projection.problem.counts / self.weight
        self.searched = self.grid.sides if projection.searched is None else projection.searched
        self.tolerance = 0.01
        """The gain, in nats, under which a climb ends."""
        self.curved_equations = lru_cache(maxsize=1)(self._curved_equations)
        """With the sources' second moments, which several tests ask for in turn."""

    @cached_property
    def points(self) -> Matrix:
        return self.grid.points()

    def is_noisy(self, mixture: Mixture) -> bool:
        """Whether the counting noise of a mixture's columns could pass for one more source."""
        return False

    def equations(self, mixture: Mixture, *, curved: bool = False) -> Equations:
        """Those that estimates and errors follow from."""
        return self.plain_equations(mixture, curved=curved)

    def _curved_equations(self, mixture: Mixture) -> Equations:
        return self.equations(mixture.trimmed(), curved=True)

    def settle(self, mixture: Mixture) -> tuple[Mixture, Equations]:
        """The best estimate near a mixture, and the equations for its errors."""
        mixture = self.climb(mixture)
        return mixture, self.equations(mixture)

    def goodness(self, mixture: Mixture) -> Goodness | None:
        return None

    def columns(self, mixture: Mixture) -> Matrix:
        """Of each source and component."""
        sources = [self.response.columns(place)[0] for place in mixture.places]
        columns = [*sources, *(each.column for each in mixture.components)]
        return np.reshape(columns, (-1, len(self.observed)))

    def expected(self, mixture: Mixture) -> Vector:
        return np.maximum(mixture.amounts @ self.columns(mixture), 0) + _TINY

    def value(self, mixture: Mixture) -> float:
        return float(self.observed @ np.log(self.expected(mixture)) - mixture.amounts.sum())

    def plain_equations(self, mixture: Mixture, *, curved: bool = False) -> Equations:
        """Those of the likelihood itself."""
        columns, amounts = self.columns(mixture), mixture.amounts
        expected = amounts @ columns + _TINY
        sources = [self.response.columns(place, curved=curved) for place in mixture.places]
        axes = len(self.grid.sides)
        tests = derivatives(mixture.counts, sources, columns[len(sources) :], axes) / expected
        score = tests @ self.observed
        score[: len(columns)] -= 1
        noise = [*map(self.response.noise, mixture.places), *(c.noise for c in mixture.components)]
        scatter = self.observed * (1 + (amounts**2 * noise) @ columns / expected)
        weighted = tests * np.sqrt(self.observed)
        # Without the empty bins, only a move's score averages to zero in each class of rows.
        is_move = np.c_[np.arange(len(tests)) >= len(columns)]
        return Equations(
            score,
            weighted @ weighted.T,
            tests,
            scatter,
            parts=lambda: tests * self.observed * is_move,
        )

    def climb(self, mixture: Mixture, movable: Mask | bool = True) -> Mixture:
        """The nearest maximum, with the `movable` sources free to move."""
        movable = np.broadcast_to(movable, len(mixture.places))
        mixture = self._started(mixture)
        best = self.value(mixture)
        for _ in range(_MAX_STEPS):
            equations = self.plain_equations(mixture)
            step = newton_step(self.response, mixture, equations, movable)
            gain = 0.0
            for length in (1, 0.2) if abs(equations.score @ step) > self.tolerance else ():
                trial, _ = stepped(self.response, mixture, length * step)
                if (gain := self.value(trial) - best) > 0:
                    mixture, best = trial, best + gain
                    break
            if gain < self.tolerance:
                if not movable.any():
                    break
                # Slopes are approximate and edges block moves, which must not hold up the amounts.
                movable = np.zeros_like(movable)
        return mixture

    def _started(self, mixture: Mixture) -> Mixture:
        """Hand events that the mixture lacks to its components, then take a few EM steps.

        Newton's method only doubles an amount that starts far too low.
        """
        total, amounts = self.observed.sum(), mixture.amounts
        if abs(total - amounts.sum()) < 0.02 * total:
            return mixture
        lacking = max(total - amounts.sum(), 0) / max(len(mixture.levels), 1)
        amounts[len(mixture.places) :] += lacking
        columns = self.columns(mixture)
        for _ in range(8):
            amounts *= columns @ (self.observed / (amounts @ columns + _TINY))
        return mixture.with_amounts(amounts)
