"""The first phase of `mle`: cheap multiplicative steps that show which columns matter."""

from collections.abc import Generator
from itertools import count

import numpy as np

from conebin.estimation.anderson import Anderson
from conebin.estimation.em import ordered_subsets, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.operator import EStep
from conebin.estimation.part import Part, largest
from conebin.support.arrays import Vector

LOOK_AHEAD = 10
FAINT = 0.6
"""A column is promising if LOOK_AHEAD more EM steps would leave it this many events."""

STEPS_ON_ALL = 5
RESERVE, RESTRICT_BELOW = 200, 0.6
"""The promising columns stay, with as many again and this reserve, if that drops enough others."""

MIN_STEPS, COLUMNS_PER_STEP = 8, 50
"""Newton steps cost more the more columns they have, so the warm-up then goes on for longer."""

MAX_FIRST_COLUMNS = 2500


def warm_up(part: Part, room: int, memory: Memory) -> Generator[Step, None, tuple[Part, Vector]]:
    """Returns a part that is in memory, and sparse shares on it that are near the optimum.

    Dropping a column here is only a guess, since the certificate brings back any that is needed.
    An operator that is not in memory is left after a few steps, for at most `room` columns.
    """
    if not memory and (share := ordered_subsets(part.problem)) is not None:
        memory = {"share": share, "warm_up_steps": np.array(STEPS_ON_ALL - 1)}
    search = Anderson(part.problem, memory)
    event = 1 / max(part.whole.total, part.whole.operator.shape[1])
    for steps in count(int(memory.get("warm_up_steps", 0)) + 1):
        search.step()
        if steps >= STEPS_ON_ALL:
            outlook = _outlook(search.state)
            promising = max(int((outlook > FAINT * event).sum()), 1)
            first, wanted = min(promising, MAX_FIRST_COLUMNS), 2 * promising + RESERVE
            if not part.problem.operator.in_memory:
                kept = largest(outlook, min(wanted, room))
                part = part.fetch(kept)
            elif steps >= MIN_STEPS + first / COLUMNS_PER_STEP:
                break
            elif wanted < RESTRICT_BELOW * part.held.size:
                kept = largest(outlook, wanted)
                part = part.restrict(kept)
            if part.problem is not search.problem:
                search.narrow(part.problem, kept)
        memory = search.memory | {"held": part.held, "warm_up_steps": np.array(steps)}
        yield Step(part.spread(search.state.share), search.log_likelihood, False, memory=memory)
    share = np.zeros(part.held.size)
    best = largest(outlook, first)
    share[best] = search.state.share[best]
    return part, to_shares(share)


def _outlook(state: EStep) -> Vector:
    """The shares that columns are headed for, by which they are ranked."""
    return state.share * np.minimum(state.gradient / state.explained, 2) ** LOOK_AHEAD
