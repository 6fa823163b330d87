"""Pairs of level planes, one through the scatter and one through the absorption."""

from typing import NamedTuple

import numpy as np

from conebin.cameras.camera import Camera, Stack
from conebin.cameras.geometry import height_at
from conebin.physics.lattice import even_points
from conebin.support.arrays import Index, Vector

# The sense of a flight. The camera takes the upper hit for the scatter, whichever came first.
DOWN, UP = 1, -1

_PAIRS = 1597  # a Fibonacci number, at which `even_points` are at their most even
_STEEPEST = 3.0  # the planes' density falls by at most exp of this through a stack


class Plane(NamedTuple):
    stack: int
    depth: float  # the share of the stack's material that lies above
    z: float
    recorded_z: float
    thickness: float  # mm that it would stand for if it were the only plane


class Pair(NamedTuple):
    scatter: Plane
    absorption: Plane
    weight: float  # mm²
    # Where along x and y, as shares of their range, one flight stands for its parallel ones.
    across: Vector


def starts_in(stack: Stack, sense: int) -> bool:
    """Whether a flight that goes this way from the stack can make an event."""
    return stack.scatters if sense == DOWN else stack.absorbs


def plane_pairs(camera: Camera, line: float, sense: int) -> list[Pair]:
    """A quadrature rule for ∫ dz₁ ∫ dz₂ over the flights that go one way and are recorded so."""
    layers = camera.layers
    volumes = np.array([np.prod(each.size) * each.thickness * each.count for each in layers])
    attenuations = [each.substance.attenuation(line) for each in layers]
    # The root keeps a fair part of the planes in the small and the light stacks.
    scatters = np.sqrt(volumes * [each.compton for each in attenuations])
    absorbs = np.sqrt(volumes * [each.photo for each in attenuations])
    scatters *= [starts_in(each, sense) for each in layers]
    absorbs *= [starts_in(each, -sense) for each in layers]
    first, second, *across = even_points(_PAIRS, 4)
    planes = _planes(camera, line, scatters, first), _planes(camera, line, absorbs, second)
    return [
        Pair(start, end, start.thickness * end.thickness / _PAIRS, place)
        for start, end, place in zip(*planes, np.transpose(across), strict=True)
        if sense * (start.z - end.z) > 0 and sense * (start.recorded_z - end.recorded_z) > 0
    ]


def _planes(camera: Camera, line: float, importance: Vector, places: Vector) -> list[Plane]:
    """The planes at these places from 0 to 1.

    Each stack takes its `importance` of them. They crowd toward the top of an opaque one.
    """
    shares = importance / importance.sum()
    starts = np.cumsum(shares) - shares
    numbers: Index = np.searchsorted(starts, places, side="right") - 1
    columns = np.empty((4, len(places)))
    for number in np.unique(numbers):
        stack, here = camera.layers[number], numbers == number
        material = stack.count * stack.thickness
        decay = min(stack.substance.attenuation(line).total * material / 2, _STEEPEST)
        depth = (
            -np.log1p((places[here] - starts[number]) / shares[number] * np.expm1(-decay)) / decay
        )
        density = shares[number] * decay * np.exp(-decay * depth) / -np.expm1(-decay)
        columns[:, here] = depth, *height_at(stack, depth * material), material / density
    return list(map(Plane, numbers.tolist(), *columns.tolist()))
