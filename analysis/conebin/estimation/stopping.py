"""The stopping rule of the EM family: the last step changed almost nothing."""

import numpy as np

from conebin.estimation.problem import Problem
from conebin.support.arrays import Vector

DIVERGENCE_TOLERANCE = 1e-10
GAIN_TOLERANCE = 1e-8
"""Nats per event. EM gains about this much in a step whose divergence is 1e-10."""

SMALLEST_REMAINDER = 1e-6
"""Columns are stored in float32, so a smaller remainder is rounding error."""


def remainder(model: Vector) -> float:
    """The probability of the remainder bin, which stands for all the empty bins."""
    return max(1 - float(model.sum()), SMALLEST_REMAINDER)


class StoppingRule:
    """KL(q_new, q_old) < tolerance; for likelihood ratios, gain per event < tolerance."""

    def __init__(self, problem: Problem, model: Vector, tolerance: float | None) -> None:
        default = DIVERGENCE_TOLERANCE if problem.normalised else GAIN_TOLERANCE
        self._tolerance = default if tolerance is None else tolerance
        self._problem = problem
        self._remember(model)

    def is_met(self, model: Vector, prior_gain: float = 0.0) -> bool:
        """Move on to `model`. `prior_gain` is what the step added to the log prior."""
        old, log_old, likelihood = self._model, self._log_model, self.log_likelihood
        self._remember(model)
        if self._problem.normalised:
            rest, old_rest = remainder(model), remainder(old)
            # Adding q_old − q_new, which sums to 0, makes every term positive: nothing cancels.
            change = (model * (self._log_model - log_old) + (old - model)).sum()
            change += rest * np.log(rest / old_rest) + (old_rest - rest)
        else:
            change = (self.log_likelihood - likelihood + prior_gain) / self._problem.total
        return bool(abs(change) < self._tolerance)

    def _remember(self, model: Vector) -> None:
        self._model, self._log_model = model, np.log(model)
        self.log_likelihood = float((self._problem.counts * self._log_model).sum())
