"""Extended emission: the likelihood with a roughness penalty, at a strength that the data choose.

With n the counts of each column, maximise Σ Y log(Pn) − Σ n − κ R(n). That is concave in n.
"""

import math
from collections.abc import Iterator

import numpy as np

from conebin.estimation.em import SMALLEST_SHARE, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.kernels import SMALLEST_MODEL
from conebin.estimation.mle import solve_in_memory
from conebin.estimation.operator import DenseOperator
from conebin.estimation.penalised import Climb, Point, Sample
from conebin.estimation.problem import Problem
from conebin.estimation.roughness import Roughness
from conebin.support.arrays import Index, Vector

HELD_OUT = 0.25
STRONGEST, WEAKENING, MAX_TRIALS = 50.0, 3.0, 12
"""Trial k has κ = STRONGEST / √N / WEAKENING^k. The strongest outweighs the noise."""
FIRST_TRIAL = 3
"""Trials spread from here until the held-out likelihood has peaked. Strong ones are the slowest."""
CLEAR_LOSS, SHARP_BEND = 5.0, 50.0
"""Nats. A trial that is clearly lower than the best need not be fitted closely. Past a peak that is
not sharp, two trials must be lower, since weak strengths score much alike."""

SEARCH_SLOPE, FINAL_SLOPE = 0.02, 0.005
"""A fit ends when no slope, in nats per √count, is steeper than this."""
MAX_PASSES = 3000
SHARES_OF_PASSES, FEWEST_PASSES = 9, 3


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
    first = np.sqrt(problem.total * start.share * start.gradient)
    scores, lowest = list(memory.get("scores", ())), int(memory.get("lowest", FIRST_TRIAL))
    ends, best = list(memory.get("ends", (first, first))), memory.get("best", first)
    each = MAX_PASSES if passes is None else passes // SHARES_OF_PASSES
    trials = MAX_TRIALS if passes is None else 2 * SHARES_OF_PASSES // 3
    is_tried = each >= FEWEST_PASSES and training.counts.any() and held_out.counts.any()

    def climb(sample: Sample, strength: float, most: int) -> Climb:
        return Climb(problem.operator, sample, roughness, strength, most)

    def score_of(point: Point) -> float:
        """Of the shape alone: the penalty shrinks the total, which is put right in the end."""
        total = held_out.exposure @ point.roots**2
        return float(held_out.counts @ np.log(point.state.model / total))

    def is_hopeless(point: Point) -> bool:
        return bool(scores) and score_of(point) < max(scores) - CLEAR_LOSS

    while is_tried and len(scores) < trials and (trial := _next_trial(scores, lowest)) is not None:
        is_weaker, strength = trial >= lowest, _strength(problem, trial) * (1 - HELD_OUT)
        top, _ = climb(training, strength, each).run(ends[is_weaker], SEARCH_SLOPE, is_hopeless)
        counts, model, score = top.roots**2, top.state.model, score_of(top)
        ends[is_weaker], ends[0] = top.roots, ends[0] if scores and is_weaker else top.roots
        scores, lowest = ([*scores, score], lowest) if is_weaker else ([score, *scores], trial)
        best = top.roots if score == max(scores) else best
        memory = {"scores": np.array(scores), "lowest": np.array(lowest)}
        memory |= {"ends": np.array(ends), "best": best}
        likelihood = float(problem.counts @ np.log(model / counts.sum()))
        yield Step(to_shares(counts), likelihood, converged=False, memory=memory)

    strength = _strength(problem, lowest + _peak(scores) if scores else 0)
    left = MAX_PASSES if passes is None else passes - each * len(scores)
    everything = Sample(problem.counts, np.ones(seen.size))
    top, converged = climb(everything, strength, left).run(best, FINAL_SLOPE)
    share, likelihood = _with_free_levels(problem, to_shares(top.roots**2), neighbours)
    yield Step(share, likelihood, converged, chosen={"strength": strength})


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


def _next_trial(scores: list[float], lowest: int) -> int | None:
    """`scores` are those of the trials from `lowest` on. None, once the peak is clear."""
    if not scores:
        return lowest
    peak, weaker = int(np.argmax(scores)), lowest + len(scores)
    since_peak = len(scores) - 1 - peak
    if since_peak and not peak and lowest:
        return lowest - 1
    is_sharp = peak and since_peak and np.diff(scores, 2)[peak - 1] < -SHARP_BEND
    is_past = since_peak >= 2 or scores[-1] < scores[peak] - CLEAR_LOSS or is_sharp
    return None if is_past or weaker >= MAX_TRIALS else weaker


def _peak(scores: list[float]) -> float:
    """The fractional trial at the top of the parabola through the three scores round the best."""
    k = int(np.argmax(scores))
    if not 0 < k < len(scores) - 1:
        return k
    before, top, after = scores[k - 1 : k + 2]
    return k + (after - before) / (2 * (2 * top - before - after))


def _with_free_levels(problem: Problem, share: Vector, neighbours: Index) -> tuple[Vector, float]:
    """Refit each image's total, which the penalty has shrunk, and the backgrounds; and L.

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
    model = np.maximum(levels @ models, SMALLEST_MODEL)
    return to_shares(levels[owner] * shapes), float(problem.counts @ np.log(model))
