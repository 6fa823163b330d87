"""A measure of an image's roughness that keeps its edges.

R(n) = Σᵤ √(Dᵤ + Sᵤ²) − Sᵤ. Over the neighbours j of pixel u, Dᵤ is the sum of (nᵤ − nⱼ)², and Sᵤ is
ε times the mean of nᵤ + nⱼ. Where neighbours differ by less than about ε of their level this is
Good's roughness, ∫|∇n|²/n. Where they differ by more it is the total variation, ∫|∇n|, which costs
no more for a step than for a slope. R is convex, and in proportion to the image's total.
"""

import numpy as np

from conebin.support.arrays import Index, Mask, Vector

EDGE = 0.04
"""ε."""

_FEWEST_COUNTS = 1e-3
"""Rounds off the corner that R has where a pixel and its neighbours are all empty."""


class Roughness:
    """R over (2, pairs) `neighbours`, which lists each pair once. Only `seen` pixels count."""

    def __init__(self, neighbours: Index, seen: Mask) -> None:
        pairs = neighbours[:, seen[neighbours].all(axis=0)]
        self._pixel, self._neighbour = np.hstack([pairs, pairs[::-1]])
        self._weight = EDGE / np.bincount(self._pixel)[self._pixel]
        self.pixels = seen.size

    def __call__(self, counts: Vector) -> tuple[float, Vector, Vector]:
        """R, its gradient and its rough curvatures. Columns after the last image have no part."""
        pixel, neighbour, size = self._pixel, self._neighbour, counts.size
        own, other = counts[pixel], counts[neighbour]
        step = own - other
        level = np.bincount(pixel, self._weight * (own + other), size)
        norm = np.sqrt(np.bincount(pixel, step**2, size) + level**2 + _FEWEST_COUNTS**2)
        inverse = (1 / norm)[pixel]
        by_step, by_level = step * inverse, self._weight * (level / norm - 1)[pixel]
        gradient, stiffness = np.zeros((2, size))
        gradient += np.bincount(pixel, by_level + by_step, size)
        gradient += np.bincount(neighbour, by_level - by_step, size)
        stiffness += np.bincount(pixel, inverse + (1 / norm)[neighbour], size)
        return float((norm - level).sum()), gradient, stiffness
