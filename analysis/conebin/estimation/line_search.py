"""The best step along a line of models."""

import numpy as np

from conebin.support.arrays import Vector


def best_length(frequency: Vector, relative: Vector, cost: float) -> float:
    """The t in [0, 1] that maximises Σ f log(1 + t·relative) − t·cost, to 1%.

    The function is concave, so this bisects on the sign of its slope. Unlike differences of
    likelihoods, the slope is still accurate next to the optimum. The result never loses ground.
    """
    weighted = frequency * relative

    def rises(length: float) -> bool:
        return bool((weighted / np.maximum(1 + length * relative, 1e-30)).sum() > cost)

    if rises(1.0):
        return 1.0
    if not rises(0.0):
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rises(middle) else (low, middle)
        if high - low < 0.01 * high:
            break
    return low
