"""An estimator yields steps, and `methods.estimate` makes an estimate of them."""

from dataclasses import dataclass, field

import numpy as np

from conebin.support.arrays import Vector

Memory = dict[str, np.ndarray]
"""Whatever an estimator needs to carry on from a step; empty at the start."""


@dataclass(frozen=True, eq=False)
class Step:
    """The state after one iteration. An estimator that cannot go on returns unconverged."""

    share: Vector
    log_likelihood: float
    converged: bool
    gap: float = float("nan")
    memory: Memory = field(default_factory=dict)
    chosen: dict[str, float] = field(default_factory=dict)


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
    """An upper bound in nats on L(best) − L(share); NaN with a prior, unless stopped early."""
    history: History
    seconds: float
    chosen: dict[str, float] = field(default_factory=dict)
    """Settings that the method chose from the data, such as the strength of a prior."""
