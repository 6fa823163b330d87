"""What an estimator returns."""

from dataclasses import dataclass, field

from conebin.support.arrays import Vector


@dataclass(frozen=True, eq=False)
class History:
    """How a solve went, as arrays of one length. Long solves are thinned; the last step is kept."""

    iteration: Vector
    seconds: Vector
    log_likelihood: Vector
    gap: Vector
    """NaN for methods with a prior."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each column's share of the counts, and how it was reached."""

    share: Vector
    """One value per column of the operator, background columns included; sums to 1."""
    iterations: int
    converged: bool
    log_likelihood: float
    optimality_gap: float
    """An upper bound in nats on L(best) − L(share); NaN for methods with a prior."""
    history: History
    seconds: float
    chosen: dict[str, float] = field(default_factory=dict)
    """Settings that the method chose from the data, such as the strength of a prior."""
