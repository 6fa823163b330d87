"""The operator of a response that depends on the sky only through the angle from the cone's axis.

P[(θ, axis), s] = geometry[θ, axis] · spread[θ, angle(axis, s)] · scale[s]. As a matrix, that
takes a gigabyte a band. Here the sky is summed in rings round each axis, for all layers at once.
"""

from dataclasses import dataclass, replace

import numpy as np

from conebin.estimation.operator import Operator, row_parts
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner
from conebin.support.parallel import thread_map


def ring_numbers(axes: Matrix, directions: Matrix, angles: Vector) -> Matrix:
    """(axes, directions): the angle between them, in steps of `angles`, and at most one beyond."""
    rings = np.empty((len(axes), len(directions)), np.float32)
    for start in range(0, len(axes), 512):
        cosines = np.clip(axes[start : start + 512] @ directions.T, -1, 1)
        rings[start : start + 512] = np.degrees(np.arccos(cosines)) - angles[0]
    return np.clip(rings / np.float32(angles[1] - angles[0]), 0, len(angles), out=rings)


@dataclass(frozen=True, eq=False)
class RingOperator(Operator):
    rings: Matrix
    """From `ring_numbers`."""
    spread: Matrix
    """(layers, angles + 2): it is linear between the angles, and ends in two zeros."""
    geometry: Matrix
    """(layers, axes)."""
    bins: Index
    """The place in `geometry` of each row."""
    scale: Vector

    in_memory = True

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self.bins), len(self.scale)

    def forward(self, share: Vector) -> Vector:
        return self.spread_out(share).ravel()[self.bins]

    def adjoint(self, weights: Vector) -> Vector:
        return self.gathered(self.everywhere(weights))

    def squared_adjoint(self, weights: Vector) -> Vector:
        """With the square taken as linear between the angles too."""
        squares = {name: getattr(self, name) ** 2 for name in ("spread", "geometry", "scale")}
        return replace(self, **squares).adjoint(weights)

    def spread_out(self, share: Vector) -> Matrix:
        """`forward`, in every bin."""
        sky, angles = share * self.scale, self.spread.shape[1]
        parts = thread_map(
            lambda axes: self.spread @ _sum_rings(self.rings[axes], sky, angles).T,
            row_parts(*self.rings.shape),
        )
        return self.geometry * np.hstack(parts)

    def gathered(self, weights: Matrix) -> Vector:
        """`adjoint`, from every bin."""
        weights = (weights * self.geometry).T
        parts = thread_map(
            lambda axes: _read_rings(self.rings[axes], weights[axes] @ self.spread),
            row_parts(*self.rings.shape),
        )
        return self.scale * np.sum(parts, axis=0)

    def everywhere(self, values: Vector) -> Matrix:
        cube = np.zeros(self.geometry.size)
        cube[self.bins] = values
        return cube.reshape(self.geometry.shape)

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        rows, chosen = self._checked(bins, chosen)
        layers, axes = np.divmod(self.bins[rows], len(self.rings))
        factors = self.geometry[layers, axes]
        return _entries(self.rings, self.spread, layers, axes, factors, chosen, self.scale[chosen])

    def narrowed(self, chosen: Index) -> Operator:
        return replace(self, rings=self.rings.take(chosen, axis=1), scale=self.scale[chosen])


@compiled()
def _sum_rings(rings: Matrix, sky: Vector, angles: int) -> Matrix:
    sums = np.zeros((len(rings), angles))
    for axis in range(len(rings)):
        for cell in range(len(sky)):
            inner = np.uint32(rings[axis, cell])
            outer = sky[cell] * (rings[axis, cell] - np.float32(inner))
            sums[axis, inner] += sky[cell] - outer
            sums[axis, inner + np.uint32(1)] += outer
    return sums


@compiled()
def _read_rings(rings: Matrix, profiles: Matrix) -> Vector:
    sky = np.zeros(rings.shape[1])
    for axis in range(len(rings)):
        for cell in range(len(sky)):
            sky[cell] += _between(profiles, axis, rings[axis, cell])
    return sky


@compiled()
def _entries(
    rings: Matrix,
    spread: Matrix,
    layers: Index,
    axes: Index,
    factors: Vector,
    chosen: Index,
    scale: Vector,
) -> Matrix:
    out = np.empty((len(layers), len(chosen)), np.float32)
    for row in range(len(layers)):
        layer, axis, factor = layers[row], axes[row], factors[row]
        for k in range(len(chosen)):
            ring = rings[axis, np.uint64(chosen[k])]
            out[row, k] = factor * scale[k] * _between(spread, layer, ring)
    return out


@inner(inline="always")
def _between(table: Matrix, row: int, ring: float) -> float:
    below = np.uint32(ring)
    low, high = table[row, below], table[row, below + np.uint32(1)]
    return low + (ring - np.float32(below)) * (high - low)  # type: ignore[no-any-return]
