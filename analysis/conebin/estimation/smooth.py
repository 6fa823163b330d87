"""Extended emission: the likelihood with Good's roughness penalty, at a strength the data choose.

With n the counts of each column, maximise Σ Y log(Pn) − Σ n − κ Σ (√nᵢ − √nⱼ)², the last sum being
over neighbouring pixels. It is concave in n, and is solved in √n, which needs no bounds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conebin.arrays import Index, Mask, Vector
from conebin.estimation.em import to_shares
from conebin.estimation.mle import solve_in_memory
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem
from conebin.estimation.step import Memory, Step
from conebin.progress import track

HELD_OUT = 0.25
STRENGTHS = 64.0 / 4.0 ** np.arange(14)
"""Tried from the strongest down, until the held-out likelihood has clearly passed its peak."""
CLEAR_LOSS = 5.0

SEARCH_SLOPE, FINAL_SLOPE = 0.02, 0.002
"""A fit ends when no slope, in nats per √count, is steeper than this."""
MAX_PASSES = 3000


@dataclass(frozen=True)
class Sample:
    """Counts in some of the bins, and the part of each column's events that those bins take."""

    counts: Vector
    exposure: Vector


def smooth(problem: Problem, shape: tuple[int, ...], seed: int, memory: Memory) -> Iterator[Step]:
    """One step for each strength tried, then the fit to all the counts at the best of them."""
    start = problem.uniform_fit()
    seen = start.gradient > 0
    pairs = neighbours(shape, seen[: problem.pixels])
    training, held_out = split(problem, seed)
    scores = list(memory.get("scores", ()))
    roots = memory.get("roots", np.sqrt(problem.total * start.share * start.gradient))
    best = memory.get("best", roots)
    while not _is_past_peak(scores) and training.counts.any() and held_out.counts.any():
        strength = STRENGTHS[len(scores)] * (1 - HELD_OUT)
        roots, _ = maximise(problem, training, pairs, strength, roots, SEARCH_SLOPE)
        model = np.maximum(problem.operator.forward(roots**2), 1e-100)
        scores.append(float(held_out.counts @ np.log(model) - held_out.exposure @ roots**2))
        best = roots if scores[-1] == max(scores) else best
        memory = {"scores": np.array(scores), "roots": roots, "best": best}
        likelihood = problem.log_likelihood(model / (roots**2).sum())
        yield Step(to_shares(roots**2), likelihood, converged=False, memory=memory)

    strength = _peak(scores)
    everything = Sample(problem.counts, np.ones(seen.size))
    roots, converged = maximise(problem, everything, pairs, strength, best, FINAL_SLOPE)
    share = _with_free_levels(problem, to_shares(roots**2))
    likelihood = problem.log_likelihood(problem.fit(share).model)
    yield Step(share, likelihood, converged, chosen={"strength": strength})


def maximise(
    problem: Problem, sample: Sample, pairs: Index, strength: float, roots: Vector, slope: float
) -> tuple[Vector, bool]:
    """√n at the penalised likelihood's maximum, by L-BFGS from `roots`, and whether it got there."""
    from scipy.optimize import minimize

    first, second = pairs
    reference = problem.fit(roots**2).model  # Only keeps the loss small, for its precision.

    def loss(a: Vector) -> tuple[float, Vector]:
        model, gradient = problem.operator.expectation(a**2, sample.counts)
        steps = a[first] - a[second]
        pull = np.bincount(first, steps, a.size) - np.bincount(second, steps, a.size)
        likelihood = sample.counts @ np.log(model / reference) - sample.exposure @ (a**2 - roots**2)
        advance(1)
        return (
            strength * steps @ steps - likelihood,
            2 * strength * pull - 2 * a * (gradient - sample.exposure),
        )

    with track("Smoothing") as advance:
        options = {"gtol": slope, "ftol": 0, "maxfun": MAX_PASSES, "maxcor": 20}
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


def neighbours(shape: tuple[int, ...], seen: Mask) -> Index:
    """The (2, pairs) columns that touch, in each image of `shape`; `seen` ones only."""
    images = np.arange(seen.size).reshape(-1, *shape)
    along = [np.moveaxis(images, axis, 0) for axis in range(1, images.ndim)]
    pairs = np.hstack([np.stack([rows[:-1].ravel(), rows[1:].ravel()]) for rows in along])
    return pairs[:, seen[pairs].all(axis=0)]


def _is_past_peak(scores: list[float]) -> bool:
    if len(scores) in (0, STRENGTHS.size):
        return bool(scores)
    since_peak = len(scores) - 1 - np.argmax(scores)
    return bool(since_peak >= 2 or scores[-1] < max(scores) - CLEAR_LOSS)


def _peak(scores: list[float]) -> float:
    """The strength at the top of the parabola through the best score and its neighbours."""
    k = int(np.argmax(scores)) if scores else 0
    if not 0 < k < len(scores) - 1:
        return float(STRENGTHS[k])
    before, top, after = scores[k - 1 : k + 2]
    shift = (after - before) / (2 * (2 * top - before - after))
    return float(STRENGTHS[k] * (STRENGTHS[k + 1] / STRENGTHS[k]) ** shift)


def _with_free_levels(problem: Problem, share: Vector) -> Vector:
    """Refit the image's total and the backgrounds, to which the penalty has pushed counts."""
    pixels = problem.pixels
    if not problem.background or not share[:pixels].any():
        return share
    image = np.concatenate([to_shares(share[:pixels]), np.zeros(problem.background)])
    backgrounds = problem.operator.columns(np.arange(pixels, share.size))
    operator = DenseOperator(np.column_stack([problem.operator.forward(image), backgrounds]))
    levels = solve_in_memory(Problem(operator, problem.counts), 1e-3)
    return np.concatenate([levels[0] * image[:pixels], levels[1:]]) if levels[0] else share
