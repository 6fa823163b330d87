"""What an estimator is given: counts and an operator, and the likelihood that they define."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.estimation.operator import Operator
from conebin.support.arrays import Vector
from conebin.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Fit:
    """Shares ρ that sum to 1, with their model q = Pρ and their gradient g = Pᵀ(f / q)."""

    share: Vector
    model: Vector
    gradient: Vector

    @property
    def explained(self) -> float:
        """Σρg, which is 1 unless some bin is explained by no column."""
        return float((self.share * self.gradient).sum())


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise L(ρ) = Σ Y log(Pρ) over shares ρ ≥ 0 that sum to 1.

    `counts` (Y) holds the occupied bins only. The last `background` columns are left alone by
    priors. If `normalised`, columns are probabilities, and what a column lacks of 1 lies in the
    empty bins, which act as one remainder bin. Otherwise columns are likelihood ratios.
    """

    operator: Operator
    counts: Vector
    background: int = 0
    normalised: bool = True

    def __post_init__(self) -> None:
        counts = np.array(self.counts, dtype=np.float64)
        object.__setattr__(self, "counts", counts)
        bins, columns = self.operator.shape
        if counts.shape != (bins,) or not 0 <= self.background <= columns:
            raise ValueError(
                f"counts {counts.shape} and {self.background} background columns "
                f"do not fit an operator {self.operator.shape}"
            )
        if not np.isfinite(counts).all() or (counts < 0).any():
            raise InputError("Counts must be finite and not negative. Check the events' weights.")
        if not counts.any():
            raise InputError("No events are left to image. Widen the selection.")

    @cached_property
    def total(self) -> float:
        """N, the number of events."""
        return float(self.counts.sum())

    @cached_property
    def frequency(self) -> Vector:
        """f = Y / N."""
        return self.counts / self.total

    @property
    def pixels(self) -> int:
        """The number of sky columns, which come first."""
        return self.operator.shape[1] - self.background

    def fit(self, share: Vector) -> Fit:
        """The E-step at `share`."""
        return Fit(share, *self.operator.expectation(share, self.frequency))

    def uniform_fit(self) -> Fit:
        """The start of every estimator: all columns have the same share."""
        return self._uniform_fit

    @cached_property
    def _uniform_fit(self) -> Fit:
        columns = self.operator.shape[1]
        fit = self.fit(np.full(columns, 1 / columns))
        if not np.isfinite(fit.gradient).all() or fit.gradient.min() < 0:
            raise InputError("The response holds NaN, infinite or negative values. Rebuild it.")
        if not fit.gradient.any():
            raise InputError(
                "No pixel of the response can have produced these events. "
                "Check that the response is for this camera and line."
            )
        return fit

    def log_likelihood(self, model: Vector) -> float:
        """L = Σ Y log q, in nats."""
        return float((self.counts * np.log(model)).sum())

    def optimality_gap(self, fit: Fit) -> float:
        """The certificate: L(best) − L(ρ) ≤ N log max g, in nats."""
        return max(self.total * float(np.log(fit.gradient.max() / fit.explained)), 0.0)
