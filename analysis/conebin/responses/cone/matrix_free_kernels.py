"""Compiled passes over cones and points that work out each entry as they go.

Points lie in compact blocks. A block is tested against a tile of cones at once, and its entries are
computed only for the cones that may reach it. Entries are float32, with the same bits in every
pass, and sums are float64, as the certificate needs.
"""

import math
from typing import Any

import numpy as np

from conebin.estimation.kernels import ADJOINT, EXPECTATION, FORWARD, SMALLEST_MODEL
from conebin.simulation.compiling import inlined, kernel
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import (
    HALF,
    WIDTH,
    Lanes,
    bits,
    inverse_sqrt,
    load,
    load_doubles,
    lowest_bit,
    maximum,
    minimum,
    permute,
    spread_double,
    sqrt,
    store,
    store_doubles,
    total,
    where,
)

BLOCK = 2 * WIDTH
"""Points in a block, whose row of `blocks` holds all their x, then y, z, w and factor."""

TILE = 2 * WIDTH
"""Cones that share one trip through the points."""

APEX, AXIS, THETA, VARIANCE, GAIN, CONE_FIELDS = 0, 3, 6, 7, 8, 9
"""A row of `cones`. VARIANCE is the square of its FWHM, and GAIN its factor times its FWHM."""

LOW, HIGH, WARP, SCALE, OFFSET, BLUR, NEAREST = range(7)
"""The last row of `table`, under three of coefficients. NEAREST caps 1/distance²; 0 omits it."""

SQUARES = -1
"""A mode beside those of a dense sweep: the adjoint of the entries' squares."""

_MARGIN = 1e-3
"""Radians; more than float32 can move an angle."""

Scratch = tuple[Matrix, Matrix, Matrix, Index, Vector]


def new_scratch(blocks: int) -> Scratch:
    """One thread's working memory. Most of the room for a tile's entries is never touched."""
    shapes = (CONE_FIELDS, TILE), (4, TILE * BLOCK + WIDTH), (TILE * blocks, BLOCK)
    tile, work, kept = (aligned(shape, np.float32) for shape in shapes)
    return tile, work, kept, np.empty(blocks, np.int64), aligned((TILE * HALF,), np.float64)


def aligned(shape: tuple[int, ...], kind: type) -> Any:
    """Zeros that start on a line of the cache, so that no load of lanes spans two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(kind).reshape(shape)


@kernel
def sweep(
    cones: Matrix,
    blocks: Matrix,
    spheres: Matrix,
    table: Matrix,
    mode: int,
    share: Vector,
    weights: Vector,
    model: Vector,
    back: Vector,
    scratch: Scratch,
) -> None:
    """As `estimation.kernels.sweep`, adding to `back`. Entries are kept for the adjoint."""
    tile, work, kept, reaching, sums = scratch
    for first in range(0, len(cones), TILE):
        count, used = min(TILE, len(cones) - first), 0
        for k in range(TILE):
            store_doubles(sums, HALF * k, spread_double(0.0))
            for field in range(CONE_FIELDS):
                tile[field, k] = cones[first + min(k, count - 1), field]
        for b in range(len(blocks)):
            left = 0
            for k in range(0, TILE, WIDTH):
                left |= _may_reach(tile, k, spheres, b, table) << k
            reaching[b] = left = left & ((1 << count) - 1)
            _entries(cones, first, left, blocks, b, table, work, kept, used)
            while left:
                k, left = lowest_bit(left), left & (left - 1)
                own = load_doubles(sums, HALF * k)
                for u in range(0, BLOCK, HALF):
                    own += load_doubles(kept, BLOCK * used + u) * load_doubles(share, BLOCK * b + u)
                store_doubles(sums, HALF * k, own)
                used += 1
        for k in range(count):
            v, y = first + k, weights[first + k]
            model[v] += total(load_doubles(sums, HALF * k))
            if mode == EXPECTATION:
                model[v] = max(model[v], SMALLEST_MODEL)
                y /= model[v]
            elif mode != ADJOINT and mode != SQUARES:
                y *= model[v]
            sums[k] = y
        if mode != FORWARD:
            _add_rows(kept, reaching, sums, mode == SQUARES, back)


@inlined
def _add_rows(kept: Matrix, reaching: Index, y: Vector, squared: bool, back: Vector) -> None:
    used = 0
    for b in range(len(reaching)):
        left = reaching[b]
        while left:
            factor, left = y[lowest_bit(left)], left & (left - 1)
            for u in range(0, BLOCK, HALF):
                values, place = load_doubles(kept, BLOCK * used + u), BLOCK * b + u
                if squared:
                    values *= values
                store_doubles(back, place, values * factor + load_doubles(back, place))
            used += 1


@kernel
def fill(cones: Matrix, blocks: Matrix, table: Matrix, out: Matrix, scratch: Scratch) -> None:
    """out ← every entry."""
    _, work, kept, _, _ = scratch
    for first in range(0, len(cones), TILE):
        count = min(TILE, len(cones) - first)
        for b in range(len(blocks)):
            _entries(cones, first, (1 << count) - 1, blocks, b, table, work, kept, 0)
            for k in range(count):
                if BLOCK * (b + 1) <= out.shape[1]:
                    for u in range(0, BLOCK, WIDTH):
                        store(out, first + k, BLOCK * b + u, load(kept, k, u))
                else:
                    for u in range(out.shape[1] - BLOCK * b):
                        out[first + k, BLOCK * b + u] = kept[k, u]


@inlined
def _entries(
    cones: Matrix,
    first: int,
    wanted: int,
    blocks: Matrix,
    b: int,
    table: Matrix,
    work: Matrix,
    out: Matrix,
    row: int,
) -> None:
    """Rows of `out` from `row` on ← block b's entries of cones[first + k], for each `wanted` bit k.

    As one loop, its chain of dependent steps is too long for a processor to overlap the turns.
    """
    blur, nearest, end = table[3, BLUR], table[3, NEAREST], 0
    while wanted:
        v, wanted = np.uint64(first + lowest_bit(wanted)), wanted & (wanted - 1)
        apex = cones[v, APEX], cones[v, APEX + 1], cones[v, APEX + 2]
        axis = cones[v, AXIS], cones[v, AXIS + 1], cones[v, AXIS + 2]
        theta, variance, gain = cones[v, THETA], cones[v, VARIANCE], cones[v, GAIN]
        for u in range(0, BLOCK, WIDTH):
            x, y = load(blocks, b, u), load(blocks, b, BLOCK + u)
            point = x, y, load(blocks, b, 2 * BLOCK + u), load(blocks, b, 3 * BLOCK + u)
            cosine, nearness = _sight(apex, axis, point)
            factor = gain * load(blocks, b, 4 * BLOCK + u)
            nearness *= nearness
            store(work, 0, end + u, cosine)
            store(work, 1, end + u, factor * minimum(nearness, nearest) if nearest > 0 else factor)
            store(work, 2, end + u, blur * nearness + variance)
            store(work, 3, end + u, theta)
        end += BLOCK
    for u in range(0, end, WIDTH):
        sharpness = inverse_sqrt(load(work, 2, u))
        store(work, 0, u, (load(work, 3, u) - _arccos(load(work, 0, u))) * sharpness)
        store(work, 1, u, load(work, 1, u) * sharpness)
    constant, linear, quadratic = load(table, 0, 0), load(table, 1, 0), load(table, 2, 0)
    warp, scale, offset = table[3, WARP], table[3, SCALE], table[3, OFFSET]
    for u in range(0, end, WIDTH):
        t = load(work, 0, u)
        z = t / (abs(t) + warp)
        piece = minimum(maximum(z * scale + offset, 0.0), WIDTH - 1)
        slope = permute(quadratic, piece) * z + permute(linear, piece)
        store(out, row, u, maximum(slope * z + permute(constant, piece), 0.0) * load(work, 1, u))


@inlined
def _may_reach(tile: Matrix, k: int, spheres: Matrix, b: int, table: Matrix) -> int:
    """A bit for each cone from k on, which is clear only if it is zero all over block b."""
    apex = load(tile, APEX, k), load(tile, APEX + 1, k), load(tile, APEX + 2, k)
    axis = load(tile, AXIS, k), load(tile, AXIS + 1, k), load(tile, AXIS + 2, k)
    centre = spheres[b, 0], spheres[b, 1], spheres[b, 2], spheres[b, 3]
    cosine, nearness = _sight(apex, axis, centre)
    arm, sine = load(tile, THETA, k) - _arccos(cosine), spheres[b, 4] * nearness
    slack = sine * (1.0 + (math.pi / 2 - 1) * sine * sine) + _MARGIN  # no less than arcsin
    nearness /= 1.0 - sine
    widest = sqrt(table[3, BLUR] * nearness * nearness + load(tile, VARIANCE, k))
    is_near = (arm + slack > table[3, LOW] * widest) & (arm - slack < table[3, HIGH] * widest)
    return bits(is_near | (sine > 0.99))


@inlined
def _sight(apex: Any, axis: Any, point: Any) -> tuple[Lanes, Lanes]:
    """The cosine of the point's angle from the axis, and 1 / its distance."""
    w = point[3]
    x, y, z = point[0] - w * apex[0], point[1] - w * apex[1], point[2] - w * apex[2]
    nearness = inverse_sqrt(x * x + (y * y + (z * z + 1e-12)))
    return (x * axis[0] + (y * axis[1] + z * axis[2])) * nearness, nearness


@inlined
def _arccos(cosine: Lanes) -> Lanes:
    """A minimax cubic times √(1 − |cosine|): good to 0.003°, and with no step at 90°."""
    c = minimum(abs(cosine), 1.0)
    angle = sqrt(1.0 - c) * (math.pi / 2 + c * (-0.2133013 + c * (0.0779814 - c * 0.0216414)))
    return where(cosine < 0.0, math.pi - angle, angle)
