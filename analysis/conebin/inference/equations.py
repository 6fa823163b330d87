"""The equations that fit a mixture, their Newton step and their errors.

Parameters come in this order: each source's counts, each component's, each source's moves, and
then, if asked for, each source's second moments xx, xy and yy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from conebin.inference.mixture import Mixture
from conebin.responses.components import Place
from conebin.responses.points import PointResponse
from conebin.support.arrays import Mask, Matrix, Vector, invert

_MOMENT_FACTORS = np.array([[0.5], [1.0], [0.5]])
"""A small source's column is p + ½ Σ Mᵢⱼ ∂ᵢ∂ⱼ p."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Σ t (Y − μ) = 0, with one test function t for each parameter.

    Errors follow from the sandwich H⁻¹ J H⁻ᵀ, where J is the variance of the sums.
    """

    score: Vector
    slope: Matrix
    """H: how fast the score falls with each parameter."""
    tests: Matrix
    """(parameters, bins)."""
    scatter: Vector
    """The variance of Y − μ in each bin, with the counting noise of μ."""
    test_noise: Matrix | float = 0.0
    """The part of J that is due to noise in the test functions."""
    parts: Callable[[], Matrix] | None = None
    """Each bin's part in the score, where it averages to zero; else zero."""

    @cached_property
    def variance(self) -> Matrix:
        """J."""
        return (self.tests * self.scatter) @ self.tests.T + self.test_noise

    def tied(self, combinations: Matrix) -> "Equations":
        """With the last parameters replaced by some `combinations` of them, one a row."""
        basis = block_diag(np.eye(len(self.score) - combinations.shape[1]), combinations)
        noise = basis @ np.broadcast_to(self.test_noise, self.slope.shape) @ basis.T
        slope = basis @ self.slope @ basis.T
        return Equations(basis @ self.score, slope, basis @ self.tests, self.scatter, noise)

    def inverse(self, free: Mask | bool = True) -> Matrix:
        """H⁻¹ in the `free` parameters, and zero in the others."""
        free = free & (np.diag(self.slope) != 0)
        inverse = np.zeros_like(self.slope)
        inverse[np.ix_(free, free)] = invert(self.slope[np.ix_(free, free)])
        return inverse

    def solved(self, free: Mask | bool = True) -> tuple[Vector, Matrix]:
        """One Newton step in the `free` parameters, and their covariance."""
        inverse = self.inverse(free)
        return inverse @ self.score, inverse @ self.variance @ inverse.T


def derivatives(counts: Vector, sources: Sequence[Matrix], others: Matrix, axes: int) -> Matrix:
    """∂μ by each parameter, from the rows of a point response and the components' columns."""
    pairs = list(zip(counts.tolist(), sources, strict=True))
    rows = [*(each[:1] for each in sources), others]
    rows += [count * each[1 : 1 + axes] for count, each in pairs]
    rows += [
        (count * _MOMENT_FACTORS).astype(each.dtype) * each[1 + axes :]
        for count, each in pairs
        if len(each) > 1 + axes
    ]
    return np.concatenate(rows)


def newton_step(
    response: PointResponse, mixture: Mixture, equations: Equations, movable: Mask
) -> Vector:
    """The step that solves the equations, with no amount below zero and no source moved far."""
    amounts, axes, score = mixture.amounts, len(response.grid.sides), equations.score
    reach = np.repeat([response.resolution(place) for place in mixture.places], axes)
    slope = equations.slope + np.diag(np.concatenate([np.zeros(len(amounts)), 0.05 / reach**2]))
    lowest = np.concatenate([-amounts, np.full(len(reach), -np.inf)])
    free = np.concatenate([(amounts > 0) | (score[: len(amounts)] > 0), np.repeat(movable, axes)])
    step = np.zeros(len(score))
    while free.any():
        step[free] = 0
        step[free] = invert(slope[np.ix_(free, free)]) @ (score - slope @ step)[free]
        below = np.flatnonzero(free & (step < lowest))
        if not len(below):
            break
        first = below[np.argmin(lowest[below] / step[below])]
        step[first], free[first] = lowest[first], False
    return step / max(1.0, np.max(np.abs(step[len(amounts) :]) / reach, initial=0))


def stepped(response: PointResponse, mixture: Mixture, step: Vector) -> tuple[Mixture, Vector]:
    """The mixture after a step, and the step that the edges of the field allowed."""
    grid, (change, moves) = response.grid, np.split(step, [len(mixture.amounts)])
    places, taken = [], [change]
    moves = moves.reshape(len(mixture.places), len(grid.sides))
    for (plane, position, size), move in zip(mixture.places, moves, strict=True):
        moved = grid.clipped(grid.shifted(position, move)) if move.any() else position
        places.append(Place(plane, moved, size))
        taken.append(grid.offsets(position, moved) if move.any() else move)
    moved_mixture = replace(mixture.with_amounts(mixture.amounts + change), places=tuple(places))
    return moved_mixture, np.concatenate(taken)
