"""EM steps in log ρ with Anderson's acceleration, which learns the curvature from recent steps."""

import numpy as np

from conebin.estimation.em import to_shares
from conebin.estimation.estimate import Memory
from conebin.estimation.operator import EStep
from conebin.estimation.problem import Problem
from conebin.support.arrays import Index, Vector

REMEMBERED = 8
FIRST_LENGTH, GROWTH, MAX_LENGTH = 2.0, 1.6, 20.0
"""How many times EM's own step is taken, in the directions that no remembered step has tried."""
STEP_RANGE = (-3.0, 1.5)
"""Limits on the change of log ρ in one step."""


class Anderson:
    """The best state so far. Each step costs one E-step, and never lowers the likelihood."""

    problem: Problem
    state: EStep
    log_likelihood: float

    def __init__(self, problem: Problem, memory: Memory) -> None:
        nothing = np.empty((0, problem.operator.shape[1]))
        self._moves, self._effects = memory.get("moves", nothing), memory.get("effects", nothing)
        self._length = float(memory.get("length", FIRST_LENGTH))
        self._settle(problem, problem.e_step(memory["share"]) if memory else problem.start)

    @property
    def memory(self) -> Memory:
        remembered = {"moves": self._moves, "effects": self._effects}
        return remembered | {"share": self.state.share, "length": np.array(self._length)}

    def step(self) -> None:
        """Mix the remembered moves so that their effects cancel log g, and extend the rest."""
        share, pull = self.state.share, _pull(self.state)
        weighted = self._effects * share
        mix = np.linalg.lstsq(weighted @ self._effects.T, weighted @ pull, rcond=1e-12)[0]
        move = mix @ self._moves + self._length * (pull - mix @ self._effects)
        move = move.clip(*STEP_RANGE)
        grown = share * np.exp(move) * (self.state.gradient > 0)
        trial = self.problem.e_step(to_shares(grown))
        self._moves = np.vstack([move - np.log(grown.sum()), self._moves[: REMEMBERED - 1]])
        self._effects = np.vstack([pull - _pull(trial), self._effects[: REMEMBERED - 1]])
        likelihood = self.problem.log_likelihood(trial)
        if likelihood >= self.log_likelihood:
            self.state, self.log_likelihood = trial, likelihood
            self._length = min(self._length * GROWTH, MAX_LENGTH)
        elif self._length > 1:
            self._length = max(self._length / GROWTH**2, 1)
        else:  # With nothing remembered, the next step is EM's, which cannot fail.
            self._moves, self._effects = self._moves[:0], self._effects[:0]

    def narrow(self, problem: Problem, kept: Index) -> None:
        """Carry on with `problem`, which has only the `kept` columns."""
        self._moves, self._effects = self._moves[:, kept], self._effects[:, kept]
        self._settle(problem, problem.e_step(to_shares(self.state.share[kept])))

    def _settle(self, problem: Problem, state: EStep) -> None:
        self.problem, self.state = problem, state
        self.log_likelihood = problem.log_likelihood(state)


def _pull(state: EStep) -> Vector:
    """log g, which is EM's step in log ρ."""
    return np.log(np.maximum(state.gradient / state.explained, 1e-9))
