"""Straight flight through stacks of layers.

A stack is crossed in closed form, whatever its number of layers: the material on a stretch of a
ray is the change in `depth`, the thickness of the layers above a height, over the ray's slope.
Whatever takes a stack takes points and rays along that stack's axes: see `to_stack`.
"""

from conebin.simulation.bank import PIXEL, POSITION, STACK, store3
from conebin.simulation.compiling import inlined
from conebin.simulation.lane_math import Triple
from conebin.simulation.tables import (
    AXES,
    CELL,
    HIGH,
    LAST_LAYER,
    LOW,
    PER_STEP,
    SPACING,
    Tables,
    features,
)
from conebin.support.arrays import Matrix
from conebin.support.lanes import Lanes, floor, look_up, maximum, minimum, store, where

# A ray's origin, its direction, and the reciprocals of the direction's components.
Ray = tuple[Triple, Triple, Triple]
# Where a ray enters a stack's box, where it leaves (no earlier), and the depth at which it enters.
Crossing = tuple[Lanes, Lanes, Lanes]

# Flatter rays are tilted to this slope, 0.06°, so that float32 still resolves their depth.
_LEAST_SLOPE = 1e-3


@inlined
def make_ray(origin: Triple, direction: Triple) -> Ray:
    u = where(abs(direction[0]) < 1e-9, 1e-9, direction[0])
    v = where(abs(direction[1]) < 1e-9, 1e-9, direction[1])
    w = direction[2]
    w = where(w > 0.0, maximum(w, _LEAST_SLOPE), minimum(w, -_LEAST_SLOPE))
    return origin, (u, v, w), (1.0 / u, 1.0 / v, 1.0 / w)


@inlined
def _dot(stacks: Matrix, stack: Lanes, row: int, stride: int, vector: Triple) -> Lanes:
    total = look_up(stacks, row, stack) * vector[0]
    total += look_up(stacks, row + stride, stack) * vector[1]
    return total + look_up(stacks, row + 2 * stride, stack) * vector[2]


@inlined
def _turn(tables: Tables, stack: Lanes, vector: Triple, along: int, across: int) -> Triple:
    if not features(tables).turned:
        return vector
    return (
        _dot(tables.stacks, stack, AXES, along, vector),
        _dot(tables.stacks, stack, AXES + across, along, vector),
        _dot(tables.stacks, stack, AXES + 2 * across, along, vector),
    )


@inlined
def to_stack(tables: Tables, stack: Lanes, vector: Triple) -> Triple:
    """A point or direction of the camera, along the axes of each lane's stack."""
    return _turn(tables, stack, vector, 1, 3)


@inlined
def from_stack(tables: Tables, stack: Lanes, vector: Triple) -> Triple:
    return _turn(tables, stack, vector, 3, 1)


@inlined
def ray_in(tables: Tables, stack: Lanes, ray: Ray) -> Ray:
    if not features(tables).turned:
        return ray
    return make_ray(to_stack(tables, stack, ray[0]), to_stack(tables, stack, ray[1]))


@inlined
def point_at(ray: Ray, distance: Lanes) -> Triple:
    (x, y, z), (u, v, w), _ = ray
    return x + u * distance, y + v * distance, z + w * distance


@inlined
def _between(low: float, high: float, origin: Lanes, reciprocal: Lanes) -> tuple[Lanes, Lanes]:
    one, other = (low - origin) * reciprocal, (high - origin) * reciprocal
    return minimum(one, other), maximum(one, other)


@inlined
def _depth(stacks: Matrix, stack: int, z: Lanes) -> Lanes:
    below_top = stacks[HIGH + 2, stack] - z
    layer = floor(below_top * stacks[PER_STEP + 2, stack])
    thickness = stacks[CELL + 2, stack]
    return layer * thickness + minimum(below_top - layer * stacks[SPACING, stack], thickness)


@inlined
def cross(stacks: Matrix, stack: int, ray: Ray) -> Crossing:
    origin, direction, per = ray
    x_in, x_out = _between(stacks[LOW, stack], stacks[HIGH, stack], origin[0], per[0])
    y_in, y_out = _between(stacks[LOW + 1, stack], stacks[HIGH + 1, stack], origin[1], per[1])
    z_in, z_out = _between(stacks[LOW + 2, stack], stacks[HIGH + 2, stack], origin[2], per[2])
    enter = minimum(maximum(maximum(x_in, y_in), maximum(z_in, 0.0)), 1e6)
    leave = maximum(minimum(minimum(x_out, y_out), z_out), enter)
    return enter, leave, _depth(stacks, stack, origin[2] + direction[2] * enter)


@inlined
def material_on(stacks: Matrix, stack: int, ray: Ray, crossing: Crossing) -> Lanes:
    """The mm of the stack's material on the crossing."""
    enter, leave, depth = crossing
    origin, direction, per = ray
    length = abs((_depth(stacks, stack, origin[2] + direction[2] * leave) - depth) * per[2])
    return minimum(length, leave - enter)


@inlined
def layer_at(stacks: Matrix, stack: Lanes, depth: Lanes) -> tuple[Lanes, Lanes]:
    """The height at a depth in each lane's stack, and the height of the middle of that layer."""
    thickness = look_up(stacks, CELL + 2, stack)
    layer = minimum(maximum(floor(depth / thickness), 0.0), look_up(stacks, LAST_LAYER, stack))
    top = look_up(stacks, HIGH + 2, stack) - layer * look_up(stacks, SPACING, stack)
    return top - (depth - layer * thickness), top - 0.5 * thickness


@inlined
def reach(stacks: Matrix, stack: Lanes, ray: Ray, depth: Lanes) -> tuple[Lanes, Lanes]:
    """The distance along the ray to a depth in each lane's stack, and the middle of that layer."""
    z, middle = layer_at(stacks, stack, depth)
    return maximum((z - ray[0][2]) * ray[2][2], 0.0), middle


@inlined
def _pixel_centre(stacks: Matrix, stack: Lanes, axis: int, position: Lanes) -> Lanes:
    low, per = look_up(stacks, LOW + axis, stack), look_up(stacks, PER_STEP + axis, stack)
    last = (look_up(stacks, HIGH + axis, stack) - low) * per - 0.5
    index = floor(maximum(minimum((position - low) * per, last), 0.0))
    return low + (index + 0.5) * look_up(stacks, CELL + axis, stack)


@inlined
def pixel_at(stacks: Matrix, stack: Lanes, position: Triple, middle: Lanes) -> Triple:
    """The centre of the pixel that holds a position, given the middle of its layer."""
    x = _pixel_centre(stacks, stack, 0, position[0])
    return x, _pixel_centre(stacks, stack, 1, position[1]), middle


@inlined
def place(bank: Matrix, i: int, position: Triple, pixel: Triple, stack: Lanes) -> None:
    store3(bank, POSITION, i, position)
    store3(bank, PIXEL, i, pixel)
    store(bank, PIXEL + STACK, i, stack)


@inlined
def to_pixel_edge(stacks: Matrix, stack: Lanes, pixel: Triple, ray: Ray) -> Lanes:
    """The distance that the ray runs inside the pixel that it starts in."""
    origin, _, per = ray
    x = (pixel[0] - origin[0]) * per[0] + 0.5 * look_up(stacks, CELL, stack) * abs(per[0])
    y = (pixel[1] - origin[1]) * per[1] + 0.5 * look_up(stacks, CELL + 1, stack) * abs(per[1])
    z = (pixel[2] - origin[2]) * per[2] + 0.5 * look_up(stacks, CELL + 2, stack) * abs(per[2])
    return maximum(minimum(minimum(x, y), z), 0.0)
