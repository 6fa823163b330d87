"""Extended emission: the likelihood with a roughness penalty, at a strength that the data choose.

With n the counts of each column, maximise Σ Y log(Pn) − Σ n − κ R(n). That is concave in n, and is
solved in √n, which needs no bounds.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conebin.estimation.em import SMALLEST_SHARE, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.mle import solve_in_memory
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.estimation.roughness import Roughness
from conebin.support.arrays import Index, Vector
from conebin.support.progress import track

HELD_OUT = 0.25
STRONGEST, WEAKENING, MAX_TRIALS = 50.0, 3.0, 12
"""κ falls from STRONGEST / √N, which outweighs the noise, until the held-out likelihood peaks."""
CLEAR_LOSS = 5.0

SEARCH_SLOPE, FINAL_SLOPE = 0.02, 0.005
"""A fit ends when no slope, in nats per √count, is steeper than this."""
MAX_PASSES = 3000
SHARES_OF_PASSES, FEWEST_PASSES = 9, 3

_REVIVED = 0.1


@dataclass(frozen=True)
class Sample:
    """Counts in some of the bins, and the part of each column's events that those bins take."""

    counts: Vector
    exposure: Vector


def smooth(
    problem: Problem, neighbours: Index, seed: int, passes: int | None, memory: Memory
) -> Iterator[Step]:
    """One step for each strength tried, then the fit to all the counts at the best of them.

    A limit on `passes` is shared out: the last fit gets what the trials leave, a third or more.
    """
    start = problem.start
    seen = start.gradient > 0
    roughness = Roughness(neighbours, seen[: problem.pixels])
    training, held_out = split(problem, seed)
    scores = list(memory.get("scores", ()))
    roots = memory.get("roots", np.sqrt(problem.total * start.share * start.gradient))
    best = memory.get("best", roots)
    each = MAX_PASSES if passes is None else passes // SHARES_OF_PASSES
    trials = MAX_TRIALS if passes is None else 2 * SHARES_OF_PASSES // 3
    is_tried = each >= FEWEST_PASSES and training.counts.any() and held_out.counts.any()
    while is_tried and len(scores) < trials and not _is_past_peak(scores):
        strength = _strength(problem, len(scores)) * (1 - HELD_OUT)
        roots, _ = maximise(problem, training, roughness, strength, roots, SEARCH_SLOPE, each)
        share = to_shares(roots**2)
        state = problem.e_step(share)
        # The penalty shrinks the total, which is put right in the end, so only the shape is judged.
        scores.append(float(held_out.counts @ np.log(state.model / (held_out.exposure @ share))))
        best = roots if scores[-1] == max(scores) else best
        memory = {"scores": np.array(scores), "roots": roots, "best": best}
        yield Step(share, problem.log_likelihood(state), converged=False, memory=memory)

    strength = _strength(problem, _peak(scores))
    everything = Sample(problem.counts, np.ones(seen.size))
    left = MAX_PASSES if passes is None else passes - each * len(scores)
    roots, converged = maximise(problem, everything, roughness, strength, best, FINAL_SLOPE, left)
    share = _with_free_levels(problem, to_shares(roots**2), neighbours)
    likelihood = problem.log_likelihood(problem.e_step(share))
    yield Step(share, likelihood, converged, chosen={"strength": strength})


def maximise(
    problem: Problem,
    sample: Sample,
    roughness: Roughness,
    strength: float,
    roots: Vector,
    slope: float,
    passes: int,
) -> tuple[Vector, bool]:
    """√n at the penalised maximum, by L-BFGS from `roots`, and whether it got there."""
    from scipy.optimize import minimize

    # Every slope vanishes at √n = 0, so a column that an earlier fit has emptied gets a new start.
    roots = np.maximum(roots, _REVIVED * min(roots.mean(), 1)) * (roots > 0)
    # This only keeps the loss small, for its precision.
    reference = problem.operator.e_step(roots**2, sample.counts)

    def loss(a: Vector) -> tuple[float, Vector]:
        state = problem.operator.e_step(a**2, sample.counts)
        penalty, push = roughness(a**2)
        likelihood = state.log_model - reference.log_model
        if problem.normalised:  # Bins may hold so many counts that the difference is all rounding.
            likelihood = float(sample.counts @ np.log(state.model / reference.model))
        likelihood -= float(sample.exposure @ (a**2 - roots**2))
        advance(1)
        rise = state.gradient - sample.exposure - strength * push
        return strength * penalty - likelihood, -2 * a * rise

    with track("Smoothing") as advance:
        options = {"gtol": slope, "ftol": 0, "maxfun": passes, "maxcor": 20}
        found = minimize(loss, roots, jac=True, method="L-BFGS-B", options=options)
    return np.abs(found.x), bool(np.abs(found.jac).max() <= slope)


def split(problem: Problem, seed: int) -> tuple[Sample, Sample]:
    """Training and held-out counts.

    Whole bins are held out. The response's own noise differs from bin to bin, so an image that
    fits that noise gains nothing, as it would on held-out events in the same bins.
    """
    held = np.random.default_rng(seed).random(problem.counts.size) < HELD_OUT
    exposure = np.full(problem.operator.shape[1], HELD_OUT)
    if problem.normalised:  # The empty bins are shared in proportion.
        exposure += problem.operator.adjoint(held - HELD_OUT)
    counts = problem.counts * held
    return Sample(problem.counts - counts, (1 - exposure).clip(1e-6)), Sample(counts, exposure)


def _strength(problem: Problem, trial: float) -> float:
    return STRONGEST / math.sqrt(problem.total) / WEAKENING**trial


def _is_past_peak(scores: list[float]) -> bool:
    if not scores:
        return False
    since_peak = len(scores) - 1 - np.argmax(scores)
    return bool(since_peak >= 2 or scores[-1] < max(scores) - CLEAR_LOSS)


def _peak(scores: list[float]) -> float:
    """The fractional trial at the top of the parabola through the three scores round the best."""
    k = int(np.argmax(scores)) if scores else 0
    if not 0 < k < len(scores) - 1:
        return k
    before, top, after = scores[k - 1 : k + 2]
    return k + (after - before) / (2 * (2 * top - before - after))


def _with_free_levels(problem: Problem, share: Vector, neighbours: Index) -> Vector:
    """Refit each image's total, which the penalty has shrunk, and the backgrounds.

    An image is a set of pixels that neighbours connect.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(neighbours.shape[1], bool), tuple(neighbours)), 2 * share.shape)
    owner = connected_components(links, directed=False)[1]
    shapes = share / np.maximum(np.bincount(owner, share), SMALLEST_SHARE)[owner]
    shapes[problem.pixels :] = 1
    models = [problem.operator.forward(shapes * (owner == k)) for k in range(owner.max() + 1)]
    levels = solve_in_memory(Problem(DenseOperator(np.column_stack(models)), problem.counts), 1e-3)
    return to_shares(levels[owner] * shapes)
