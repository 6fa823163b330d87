"""An estimator yields steps. Timing, history, progress and checkpoints are not its job."""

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
