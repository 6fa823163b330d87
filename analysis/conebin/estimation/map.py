"""The maximum a posteriori image under a Dirichlet prior ∝ Π ρ^(β − 1), which is sparse for β < 1."""

from collections.abc import Iterator

import numpy as np

from conebin.arrays import Vector
from conebin.estimation.em import to_shares
from conebin.estimation.problem import Fit, Problem
from conebin.estimation.step import Memory, Step
from conebin.estimation.stopping import StoppingRule

MAX_EM_STEPS_FIRST = 200

RESTRICT_BELOW = 0.9
"""Zero pixels leave the operator once the others are less than this part of it."""


def map_update(problem: Problem, fit: Fit, beta: float) -> Vector:
    """ρ ∝ max(0, β − 1 + N ρ g) for pixels, and ρ ∝ N ρ g for background columns.

    A pixel that explains no counts stays at zero, and the last pixel is never dropped.
    """
    counts = problem.total * fit.share * fit.gradient
    sky = counts[: problem.pixels]
    kept = np.maximum(beta - 1 + sky, 0) * (sky > 0)
    if sky.size and not kept.any():
        kept[sky.argmax()] = sky.max()
    sky[:] = kept
    return to_shares(counts)


def is_too_faint(problem: Problem, fit: Fit, beta: float) -> bool:
    """Whether a MAP step would drop pixels that hold most of the image, as with few events."""
    sky = (problem.total * fit.share * fit.gradient)[: problem.pixels]
    return bool(sky[sky <= 1 - beta].sum() > sky.sum() / 2)


def log_prior_gain(old: Vector, new: Vector, beta: float) -> float:
    """(β − 1) Σ log(ρ_new / ρ_old), over the pixels that stay."""
    stays = new > 0
    return (beta - 1) * float(np.log(new[stays] / old[stays]).sum())


def map_steps(
    whole: Problem, beta: float, tolerance: float | None, memory: Memory
) -> Iterator[Step]:
    """MAP steps from a uniform image, after EM steps for as long as the image is too faint."""
    columns = whole.operator.shape[1]
    live = memory.get("live", np.arange(columns))
    em_steps_left = int(memory.get("em_steps_left", MAX_EM_STEPS_FIRST))
    problem = whole if live.size == columns else whole.restrict(live)
    fit = problem.fit(memory["share"]) if memory else problem.uniform_fit()
    rule = StoppingRule(problem, fit.model, tolerance)
    while True:
        waiting = em_steps_left > 0 and is_too_faint(problem, fit, beta)
        em_steps_left = em_steps_left - 1 if waiting else 0
        share = map_update(problem, fit, 1.0 if waiting else beta)
        sky = slice(problem.pixels)
        prior_gain = 0.0 if whole.normalised else log_prior_gain(fit.share[sky], share[sky], beta)
        if np.count_nonzero(share) < RESTRICT_BELOW * share.size:
            kept = np.flatnonzero(share)
            problem, live, share = problem.restrict(kept), live[kept], share[kept]
        fit = problem.fit(share)
        converged = rule.is_met(fit.model, prior_gain) and not waiting
        image = np.zeros(columns)
        image[live] = share
        memory = {"share": share, "live": live, "em_steps_left": np.array(em_steps_left)}
        yield Step(image, rule.log_likelihood, converged, memory=memory)
