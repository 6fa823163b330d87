"""The flights between two planes, seen along x or along y.

A flight's true slope Δx/Δz falls in one of a fan of sectors, and the pixels' centres put it in one
bin of w. Neither depends on the other axis, which is what makes the integral cheap.
"""

from typing import NamedTuple

import numpy as np

from conebin.cameras.camera import Camera, Stack
from conebin.grids.data_space import DataSpace
from conebin.physics.lattice import even_points
from conebin.responses.cube.klein_nishina.planes import Pair
from conebin.support.arrays import Index, Vector

_WITHIN_SECTOR, _ALONG = even_points(21, 2)


class Sweep(NamedTuple):
    """A link is a sector and a bin of w that flights share: sector × bins + bin."""

    links: Index
    weights: Vector  # of each link: ∫ dx₁ ∫ d(slope), in mm
    sectors: Index  # all from the first link's to the last's
    starts: Vector  # for each of them, the x₁ of the flight that stands for the rest


def sector_slopes(sectors: int, within: float | Vector = 0.5) -> Vector:
    """Sectors are of equal angle. Their number is even, so no middle one has a slope of 0."""
    return np.tan((np.add.outer(np.arange(sectors), within) / sectors - 0.5) * np.pi)


def sweep(camera: Camera, space: DataSpace, sectors: int, pair: Pair, axis: int) -> Sweep:
    source, target = camera.layers[pair.scatter.stack], camera.layers[pair.absorption.stack]
    drop = pair.scatter.z - pair.absorption.z
    slopes = sector_slopes(sectors, _WITHIN_SECTOR)
    first, length = _possible_starts(source, target, axis, slopes * drop)
    sector, point = np.nonzero(length)
    slopes, first, length = slopes[sector, point], first[sector, point], length[sector, point]
    # Shifted from sector to sector and pair to pair, so that no pattern follows the pixels.
    start = first + length * ((_ALONG[point] + pair.across[axis] + sector * 2**0.5) % 1)

    axes = np.zeros((len(start), 3))
    axes[:, axis] = _recorded(source, axis, start) - _recorded(target, axis, start - slopes * drop)
    axes[:, 2] = pair.scatter.recorded_z - pair.absorption.recorded_z
    flat = space.locate(np.sign(drop) * axes, np.full(len(axes), np.mean(space.cos_theta_range)))
    inside = flat >= 0
    links = sector[inside] * space.shape[axis] + np.unravel_index(flat[inside], space.shape)[axis]
    weights = np.bincount(links, (length * (1 + slopes**2))[inside])
    links = np.flatnonzero(weights)

    used = sector[inside]
    used = np.arange(used[0], used[-1] + 1) if len(used) else used
    first, length = _possible_starts(source, target, axis, sector_slopes(sectors)[used] * drop)
    angle = np.pi / sectors / len(_WITHIN_SECTOR)
    return Sweep(links, weights[links] * angle, used, first + length * pair.across[axis])


def _possible_starts(
    source: Stack, target: Stack, axis: int, shift: Vector
) -> tuple[Vector, Vector]:
    """The first x₁ in `source` with x₁ − shift in `target`, and the length of the range."""
    (low, high), (target_low, target_high) = source.corners, target.corners
    first = np.clip(target_low[axis] + shift, low[axis], high[axis])
    return first, np.clip(target_high[axis] + shift, low[axis], high[axis]) - first


def _recorded(stack: Stack, axis: int, position: Vector) -> Vector:
    low, pitch = stack.corners[0][axis], stack.cell[axis]
    return low + (np.floor((position - low) / pitch) + 0.5) * pitch
