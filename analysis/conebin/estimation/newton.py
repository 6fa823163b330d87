"""Active-set Newton steps for an operator in memory.

Maximising L over shares is maximising Σ f log(Px) − Σ x over x ≥ 0, whose optimum sums to 1 by
itself. Its gradient is g − 1 and its curvature Pᵀ diag(f / q²) P.
"""

from collections.abc import Iterator

import numpy as np

from conebin.estimation import quadratic
from conebin.estimation.em import em_step, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.hessian import Hessian, updated_hessian
from conebin.estimation.operator import EStep
from conebin.estimation.part import largest
from conebin.estimation.problem import Problem
from conebin.support.arrays import Index, Vector

MAX_COLUMNS = 10_000
"""The most columns in one step. Its matrices then take about 3 GB."""

MAX_STEPS = 200
PATIENCE = 8
"""Steps that improve neither the likelihood nor the gap, after which rounding has the last word."""

MIN_ENTERING, ENTERING_SHARE = 50, 0.3
SAFE_CHANGE = 0.2
"""If no bin's model changes by more than this part, the full step is sure to gain."""

STARVED = 1e3
"""A larger g is beyond the reach of a quadratic model."""

RIDGE = {np.float32: 1e-6, np.float64: 1e-12}
FLOAT32_STEPS, FLOAT32_FROM = 12, 200
"""The first steps sum the curvature in float32 if it has this many columns: twice as fast."""

_HESSIAN = ("chosen", "weights", "matrix")


def newton_steps(problem: Problem, tolerance: float, memory: Memory) -> Iterator[Step]:
    """Newton steps from memory["share"], which is sparse. The last one has no memory."""
    frequency = problem.frequency
    state = problem.e_step(memory["share"])
    ratio = memory.get("ratio", frequency / state.model)
    target = memory.get("target", state.share * (state.gradient > 0.995))
    hessian = Hessian(*(memory[name] for name in _HESSIAN)) if "chosen" in memory else None
    done, idle, best_gap, best_likelihood = memory.get("record", (0, 0, np.inf, -np.inf))
    while True:
        if state.gradient.max() > STARVED:
            state = revive(problem, state)
            ratio = frequency / state.model
        chosen = working_set(state)
        is_single = done < FLOAT32_STEPS and chosen.size >= FLOAT32_FROM
        precision = np.float32 if is_single else np.float64
        if hessian is not None and hessian.matrix.dtype != precision:
            hessian = None
        hessian = updated_hessian(problem.operator, hessian, chosen, ratio / state.model, precision)
        target = newton_target(state, hessian, target, slack=0.1 * tolerance / problem.total)
        state, ratio = move_towards(problem, state, ratio, target)

        gap, likelihood = problem.optimality_gap(state), problem.log_likelihood(state)
        gained = gap < best_gap or likelihood > best_likelihood + 1e-13 * abs(likelihood)
        done, idle = done + 1, 0 if gained else idle + 1
        best_gap, best_likelihood = min(gap, best_gap), max(likelihood, best_likelihood)
        if gap < tolerance or done >= MAX_STEPS or idle >= PATIENCE:
            yield Step(state.share, likelihood, gap < tolerance, gap)
            return
        memory = {"share": state.share, "ratio": ratio, "target": target}
        memory |= {name: getattr(hessian, name) for name in _HESSIAN}
        memory["record"] = np.array([done, idle, best_gap, best_likelihood])
        yield Step(state.share, likelihood, False, gap, memory)


def working_set(state: EStep) -> Index:
    """The positive columns, and those zero ones whose gradient is largest."""
    positive = np.flatnonzero(state.share)
    count = min(max(MIN_ENTERING, int(ENTERING_SHARE * positive.size)), MAX_COLUMNS - positive.size)
    rising = np.flatnonzero((state.share == 0) & (state.gradient > state.explained))
    return np.union1d(positive, rising[largest(state.gradient[rising], max(count, 0))])


def revive(problem: Problem, state: EStep) -> EStep:
    """An EM step on the working set: it mends bins that the positive columns all but miss."""
    share = state.share.copy()
    share[working_set(state)] += 1e-3 / max(problem.total, share.size)
    return em_step(problem, problem.e_step(to_shares(share)))


def newton_target(state: EStep, hessian: Hessian, guess: Vector, slack: float) -> Vector:
    """The x ≥ 0 that maximises (g − 1)ᵀd − ½ dᵀHd, with d = x − ρ, on the Hessian's columns."""
    chosen = hessian.chosen
    scale = np.sqrt(np.maximum(hessian.matrix.diagonal(), 1e-30), dtype=np.float64)
    scaled = hessian.matrix / scale
    scaled /= scale[:, None]
    slope, start = (state.gradient[chosen] - state.explained) / scale, state.share[chosen] * scale
    # Columns may repeat or nearly so. The ridge shortens the step, and leaves the optimum alone.
    ridge = RIDGE[hessian.matrix.dtype.type]
    while True:
        np.fill_diagonal(scaled, 1 + ridge)
        linear = slope + scaled @ start
        try:
            x = quadratic.minimise(scaled, linear, guess[chosen] * scale, slack / scale)
        except np.linalg.LinAlgError:
            if ridge > chosen.size:
                return state.share
            ridge *= 30
        else:
            target = np.zeros(guess.size)
            target[chosen] = x / scale
            return target


def move_towards(
    problem: Problem, state: EStep, ratio: Vector, target: Vector
) -> tuple[EStep, Vector]:
    """The best state on the way to `target`, and a new estimate of f / q at the optimum.

    With that estimate in place of one factor f / q of the curvature (a primal-dual step), a bin
    whose model has fallen far too low recovers at once, instead of doubling step by step.
    """
    frequency, direction = problem.frequency, target - state.share
    moved = problem.e_step(to_shares(target)) if target.any() else state
    relative = moved.model * target.sum() / state.model - 1
    length = 1.0
    if np.abs(relative).max() > SAFE_CHANGE:
        length = best_length(frequency, relative, direction.sum())
    if length < 1:
        moved = problem.e_step(to_shares(state.share + length * direction))
    ratio = ratio + length * (frequency / state.model - ratio * (1 + relative))
    actual = frequency / moved.model
    return moved, ratio.clip(actual / 10, actual * 10)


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
