"""What an estimator is given: counts and an operator, and the likelihood that they define."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conebin.estimation.operator import EStep, Operator, StackedOperator, as_operator
from conebin.support.arrays import Index, Vector
from conebin.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise L(ρ) = Σ Y log(Pρ) over shares ρ ≥ 0 that sum to 1.

    `counts` (Y) holds the occupied bins only. The last `background` columns are left alone by
    priors. If `normalised`, columns are probabilities, and what a column lacks of 1 lies in the
    empty bins, which act as one remainder bin. Otherwise columns are likelihood ratios.
    The `operator` may be any object with `shape`, `forward` and `adjoint`.
    """

    operator: Operator
    counts: Vector
    background: int = 0
    normalised: bool = True

    def __post_init__(self) -> None:
        counts = np.array(self.counts, dtype=np.float64)
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "operator", as_operator(self.operator))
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

    def e_step(self, share: Vector) -> EStep:
        return self.operator.e_step(share, self.frequency)

    @cached_property
    def start(self) -> EStep:
        """Where every estimator starts: all columns have the same share."""
        columns = self.operator.shape[1]
        state = self.e_step(np.full(columns, 1 / columns))
        if not np.isfinite(state.gradient).all() or state.gradient.min() < 0:
            raise InputError("The response holds NaN, infinite or negative values. Rebuild it.")
        if not state.gradient.any():
            raise InputError(
                "No pixel of the response can have produced these events. "
                "Check that the response is for this camera and line."
            )
        return state

    def log_likelihood(self, state: EStep) -> float:
        """L = Σ Y log q, in nats."""
        return self.total * state.log_model

    def optimality_gap(self, state: EStep) -> float:
        """The certificate: L(best) − L(ρ) ≤ N log max g, in nats."""
        return max(self.total * float(np.log(state.gradient.max() / state.explained)), 0.0)


def joint_problem(
    problems: Sequence[Problem], sensitivities: Sequence[Vector], cells: Sequence[Index] = ()
) -> Problem:
    """Several observations of one sky: their rows in turn, and their backgrounds in turn.

    `sensitivities` are each one's expected events for a unit of emission in each sky column. A sky
    column is weighted by each observation's share of their sum, so it remains a distribution
    over all rows, and the certificate holds. The emission is N ρ over that sum.
    `cells` are the sky columns that each problem has, in rising order, if it has not all.
    """
    seen = np.array([np.ravel(each) for each in sensitivities], float)
    pixels = seen.shape[1]
    cells = cells or [np.arange(pixels)] * len(seen)
    if list(map(len, cells)) != [each.pixels for each in problems]:
        raise ValueError(f"each problem and each sensitivity must have {pixels} sky columns")
    if not np.isfinite(seen).all() or (seen < 0).any():
        raise InputError("A sensitivity is NaN, infinite or negative. Rebuild the response.")
    total, columns, layers = seen.sum(axis=0), pixels, []
    for problem, at, own in zip(problems, cells, seen / np.where(total > 0, total, 1), strict=True):
        places = np.append(at, columns + np.arange(problem.background))
        layers.append((problem.operator, places, np.append(own[at], np.ones(problem.background))))
        columns += problem.background
    return Problem(
        StackedOperator(layers, columns),
        np.concatenate([each.counts for each in problems]),
        background=columns - pixels,
        normalised=all(each.normalised for each in problems),
    )
