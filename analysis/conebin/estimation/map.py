"""The maximum a posteriori image under a Dirichlet prior ∝ Π ρ^(β − 1), sparse for β < 1.

The prior is on how the sky's counts divide among its pixels. It says nothing about how many the
sky has, so what it takes from faint pixels goes to bright ones and never to a background.
"""

from collections.abc import Generator, Iterator

import numpy as np

from conebin.estimation.anderson import Anderson
from conebin.estimation.em import StoppingRule, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.operator import EStep
from conebin.estimation.part import Part
from conebin.estimation.problem import Problem
from conebin.support.arrays import Vector

MAX_EM_STEPS_FIRST = 200
STEPS_FOR_BACKGROUND = 15

RESTRICT_BELOW = 0.9
"""Zero pixels leave the operator once the others are less than this part of it."""


def map_update(problem: Problem, state: EStep, beta: float) -> Vector:
    """ρ ∝ max(0, β − 1 + N ρ g) among the pixels, and ρ ← ρ g for background columns.

    A pixel that explains no counts stays at zero, and the last pixel is never dropped.
    """
    counts = problem.total * state.share * state.gradient
    sky = counts[: problem.pixels]
    if sky.any():
        kept = np.maximum(beta - 1 + sky, 0) * (sky > 0)
        if not kept.any():
            kept[sky.argmax()] = 1
        sky[:] = kept * (sky.sum() / kept.sum())
    return to_shares(counts)


def is_too_faint(problem: Problem, state: EStep, beta: float) -> bool:
    """Whether a MAP step would drop pixels that hold most of the image, as with few events."""
    sky = (problem.total * state.share * state.gradient)[: problem.pixels]
    return bool(sky[sky <= 1 - beta].sum() > sky.sum() / 2)


def log_prior_gain(old: Vector, new: Vector, beta: float) -> float:
    """(β − 1) Σ log(ρ_new / ρ_old) over the pixels that stay, each sky scaled to sum to 1."""
    stays = new > 0
    if not stays.any():
        return 0.0
    return (beta - 1) * float(np.log(new[stays] / old[stays] * (old.sum() / new.sum())).sum())


def map_steps(
    whole: Problem, beta: float, tolerance: float | None, memory: Memory
) -> Iterator[Step]:
    """MAP steps from a uniform image, after EM steps for as long as the image is too faint."""
    part = Part.of(whole).restrict(memory["held"]) if memory else Part.of(whole)
    state = part.problem.e_step(memory["share"]) if memory else (yield from _start(whole, beta))
    em_steps_left = int(memory.get("em_steps_left", MAX_EM_STEPS_FIRST))
    rule = StoppingRule(whole, state, tolerance)
    while True:
        waiting = em_steps_left > 0 and is_too_faint(part.problem, state, beta)
        em_steps_left = em_steps_left - 1 if waiting else 0
        share = map_update(part.problem, state, 1.0 if waiting else beta)
        sky = slice(part.problem.pixels)
        prior_gain = 0.0 if whole.normalised else log_prior_gain(state.share[sky], share[sky], beta)
        if np.count_nonzero(share) < RESTRICT_BELOW * share.size:
            kept = np.flatnonzero(share)
            part, share = part.restrict(kept), share[kept]
        state = part.problem.e_step(share)
        converged = rule.is_met(state, prior_gain) and not waiting
        memory = {"share": share, "held": part.held, "em_steps_left": np.array(em_steps_left)}
        yield Step(part.spread(share), whole.log_likelihood(state), converged, memory=memory)


def _start(whole: Problem, beta: float) -> Generator[Step, None, EStep]:
    """The uniform image, from which accelerated EM steps first take out any background.

    A uniform sky stands in for the background for hundreds of plain steps, and a sparse prior would
    meanwhile keep the pixels that look most like background, and drop the sources.
    """
    search = Anderson(whole, {})
    for _ in range(STEPS_FOR_BACKGROUND if whole.background and beta < 1 else 0):
        search.step()
        yield Step(search.state.share, search.log_likelihood, converged=False)
    return search.state
