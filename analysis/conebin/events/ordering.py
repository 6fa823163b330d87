"""The order of an event's hits, by likelihood.

An order's likelihood is a product: Klein-Nishina for each scatter, attenuation and 1/L² on each
flight, the agreement of each inner scatter's two angles, and absorption at the end. The energy that
reaches a hit depends only on which hits came before, so all orders are summed over subsets of hits.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import MAX_HITS, Camera, Placed, Resolution, Stack
from conebin.cameras.geometry import stack_numbers
from conebin.physics.absorption import absorbed_after_scatter, collides_inside
from conebin.physics.compton import total_klein_nishina
from conebin.physics.gaussian import FWHM_PER_SIGMA
from conebin.physics.kinematics import ELECTRON_MASS
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner

# Why an event has no order. Code k stands for REASONS[k − 1], as `events.table.drop` expects.
REASONS = (
    "a single hit",
    "too many hits",
    "a hit with no energy or place",
    "a hit outside the camera",
    "hits in several heads",
    "no scatterer and absorber among the hits",
)
_SINGLE, _TOO_MANY, _EMPTY, _OUTSIDE, _HEADS, _ROLES = range(1, 7)

_LOWEST, _PER_OCTAVE = 8.0, 32
_ENERGIES = _LOWEST * 2 ** ((np.arange(10 * _PER_OCTAVE) + 0.5) / _PER_OCTAVE)
# Columns of the table by stack and energy: collisions per mm, the same that end in the pixel,
# scatters per mm for each unit of Klein-Nishina, and the chance of another scatter in the pixel.
_TOTAL, _ENDS, _SCATTERS, _AGAIN = range(4)
# Columns for a pair of hits, after the unit vector from one to the other: L², the variance of that
# direction, and the mm of each stack on the way.
_SQUARE, _BLUR, _LENGTHS = 3, 4, 5

_STACK = np.dtype(
    [
        ("axes", float, (3, 3)),
        ("low", float, 3),
        ("high", float, 3),
        ("cell", float, 3),
        ("step", float),
        ("blur", float),  # mm², the variance of a position along one axis
        ("noise", float, 3),  # of the energy: the coefficients of 1, E and E² in its variance
        ("momentum", float),  # of its electrons, in mₑc
        ("head", int),
        ("scatters", bool),
        ("absorbs", bool),
    ]
)

# Stands in for a camera that is not known.
_TYPICAL = Stack(
    material="CZT",
    role="both",
    size=(3, 3),
    pitch=(3, 3),
    thickness=3,
    resolution=Resolution(constant=4, proportional=0.015),
)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True, "_nrt": False}
_inlined: Any = inner(**_OPTIONS)
_compiled: Any = compiled(error_model="numpy")


class Order(NamedTuple):
    rows: Index  # the hits' numbers, event by event, each event's in their order of flight
    chance: Vector  # by event: the chance that its first two hits are right, if all energy stayed
    codes: Index  # by event: 0, or why it has no order; its hits then stay as they were


def order_hits(
    positions: ArrayLike, energies: ArrayLike, offsets: ArrayLike, camera: Camera | None = None
) -> Order:
    """Order the hits, (n, 3) in mm and (n,) in keV. Event k has those from offsets[k] to [k + 1].

    The first two hits are the likeliest pair, and each later one is the likeliest to follow. The
    first must be in a scatterer and the last in an absorber. The source may lie anywhere.
    """
    positions, energies = (np.ascontiguousarray(each, float) for each in (positions, energies))
    offsets = np.ascontiguousarray(offsets, np.int64)
    if (
        positions.shape != (len(energies), 3)
        or not (len(offsets) and offsets[0] == 0 and offsets[-1] == len(energies))
        or (np.diff(offsets) < 0).any()
    ):
        raise ValueError("hits need (n, 3) positions, n energies and offsets that rise from 0 to n")
    order = Order(
        np.arange(len(energies)), np.zeros(len(offsets) - 1), np.zeros(len(offsets) - 1, np.uint8)
    )
    numbers = stack_numbers(camera, positions) if camera else np.zeros(len(energies), np.intp)
    rules = (
        (camera.most_hits, True, camera.order == "height") if camera else (MAX_HITS, False, False)
    )
    _order(*_tables(camera), *rules, positions, energies, numbers, offsets, *order)
    return order


@lru_cache(maxsize=8)
def _tables(camera: Camera | None) -> tuple[Any, Matrix]:
    placed = camera.placed if camera else [Placed(_TYPICAL, 0, np.eye(3), np.zeros(3))]
    stacks = np.array([_describe(each) for each in placed], _STACK)
    return stacks, np.array([_collisions(each.stack) for each in placed])


def _describe(placed: Placed) -> tuple:
    stack, noise = placed.stack, placed.stack.resolution
    variances = stack.cell**2 / 12
    if stack.depth_sigma is not None:
        variances[2] = min(variances[2], stack.depth_sigma**2)
    return (
        placed.rotation.T,
        *(stack.corners + placed.shift @ placed.rotation),
        stack.cell,
        stack.step,
        variances.mean(),
        np.square([noise.constant, noise.statistical, noise.proportional]) / FWHM_PER_SIGMA**2,
        stack.substance.momentum_quantiles(6)[4],
        placed.head,
        stack.scatters,
        stack.absorbs,
    )


def _collisions(stack: Stack) -> Matrix:
    rates = stack.substance.attenuation(_ENERGIES)
    ends = rates.photo + rates.compton * absorbed_after_scatter(
        stack.substance, stack.cell, _ENERGIES
    )
    again = rates.compton / rates.total * collides_inside(stack.substance, stack.cell, _ENERGIES)
    scatters = rates.compton / total_klein_nishina(_ENERGIES)
    return np.stack([rates.total, ends, scatters, again], axis=1)


@_inlined
def _step(energy: float) -> int:
    return min(max(int(math.log2(energy / _LOWEST) * _PER_OCTAVE), 0), len(_ENERGIES) - 1)


@_inlined
def _material(stack: Any, start: Vector, end: Vector) -> float:
    """The share of the way between two points that lies in the stack's material."""
    enter, leave, z, rise = 0.0, 1.0, 0.0, 0.0
    for axis in range(3):
        z = rise = 0.0
        for k in range(3):
            z += stack["axes"][axis, k] * start[k]
            rise += stack["axes"][axis, k] * (end[k] - start[k])
        rise = math.copysign(max(abs(rise), 1e-6), rise)
        one, other = (stack["low"][axis] - z) / rise, (stack["high"][axis] - z) / rise
        enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
    if leave <= enter or stack["step"] == stack["cell"][2]:
        return max(leave - enter, 0.0)
    depths = 0.0
    for sign, share in ((1.0, enter), (-1.0, leave)):
        below = stack["high"][2] - z - rise * share
        layer = math.floor(below / stack["step"])
        thickness = stack["cell"][2]
        depths += sign * (layer * thickness + min(below - layer * stack["step"], thickness))
    return abs(depths / rise)


@_inlined
def _variance(stack: Any, energy: float) -> float:
    return stack["noise"][0] + energy * (stack["noise"][1] + energy * stack["noise"][2])


@_inlined
def _scatter(stack: Any, before: float, after: float, noise: float) -> tuple[float, float, float]:
    """cos θ from the energies, its variance, and the Klein-Nishina cross section per keV.

    `noise` is the variance of the energy after. Past the Compton edge, errors must make up for it.
    """
    slope = ELECTRON_MASS / after**2
    cosine = 1 - ELECTRON_MASS * (1 / after - 1 / before)
    inside, ratio = max(cosine, -1.0), after / before
    transfer2 = (1 + ratio * (ratio - 2 * inside)) / after**2 * ELECTRON_MASS**2
    variance = transfer2 * stack["momentum"] ** 2 + noise * (slope * (1 - ratio**2)) ** 2
    variance += _variance(stack, before - after) * (slope * ratio**2) ** 2 + 1e-6
    past = (cosine + 1) / math.sqrt(variance + 1e-4)
    allowed = 0.5 + 0.5 * past / math.sqrt(2 + past**2)
    return inside, variance, ratio * (ratio * (ratio - 1 + inside**2) + 1) * slope * allowed


@_inlined
def _fault(stacks: Any, most_hits: int, hits: Any) -> int:
    positions, energies, numbers = hits
    if not 2 <= len(energies) <= most_hits:
        return _SINGLE if len(energies) < 2 else _TOO_MANY
    for k in range(len(energies)):
        place = positions[k, 0] + positions[k, 1] + positions[k, 2]
        if not (energies[k] > 0 and math.isfinite(energies[k] + place)):
            return _EMPTY
        if numbers[k] < 0:
            return _OUTSIDE
        if stacks[numbers[k]]["head"] != stacks[numbers[0]]["head"]:
            return _HEADS
    return 0


@_inlined
def _measure_pairs(stacks: Any, table: Matrix, known: bool, hits: Any, pairs: Matrix) -> None:
    positions, energies, numbers = hits
    for a in range(len(energies)):
        for b in range(a):
            blur, square = stacks[numbers[a]]["blur"] + stacks[numbers[b]]["blur"], 1e-12
            for axis in range(3):
                square += (positions[b, axis] - positions[a, axis]) ** 2
            length = math.sqrt(square)
            for axis in range(3):
                pairs[a, b, axis] = (positions[b, axis] - positions[a, axis]) / length
                pairs[b, a, axis] = -pairs[a, b, axis]
            pairs[a, b, _SQUARE], pairs[a, b, _BLUR] = square + blur, blur / (square + blur)
            for k in range(len(stacks)):
                share = _material(stacks[k], positions[a], positions[b]) if known else 1.0
                pairs[a, b, _LENGTHS + k] = share * length
            for column in range(_SQUARE, pairs.shape[2]):
                pairs[b, a, column] = pairs[a, b, column]


@_inlined
def _flight(table: Matrix, known: bool, pair: Vector, step: int) -> float:
    """Transmission over L². An unknown camera may be solid or mostly gaps."""
    depth = 0.0
    for k in range(len(table)):
        depth += table[k, step, _TOTAL] * pair[_LENGTHS + k]
    return (math.exp(-min(depth, 30.0)) if known else 1 / (1 + depth)) / pair[_SQUARE]


@_inlined
def _agreement(inward: Vector, onward: Vector, cosine: float, variance: float) -> float:
    """The density of the cosine between two flights. Student's t allows for Doppler's tails."""
    seen = inward[0] * onward[0] + inward[1] * onward[1] + inward[2] * onward[2]
    blur = inward[_BLUR] + onward[_BLUR]
    variance += blur * (1 - 0.5 * (seen**2 + cosine**2) + blur)
    return 0.3676 / math.sqrt(variance) / (1 + (seen - cosine) ** 2 / (3 * variance)) ** 2


@_inlined
def _sum_orders(
    stacks: Any, table: Matrix, known: bool, hits: Any, pairs: Matrix, ways: Matrix, best: Index
) -> None:
    """Fill ways[done, a, b]: the likelihood of all that follows a flight from a to b.

    `done` has a bit for each hit up to b, and `best` gets the likeliest next hit. The first flight
    is in ways[0].
    """
    _, energies, numbers = hits
    count = len(energies)
    for done in range((1 << count) - 1, 0, -1):
        after = noise = 0.0
        for c in range(count):
            if not done >> c & 1:
                after += energies[c]
                noise += _variance(stacks[numbers[c]], energies[c])
        step = _step(after + 1e-3)
        for b in range(count):
            if not done >> b & 1:
                continue
            stack, before = stacks[numbers[b]], after + energies[b]
            rates = table[numbers[b], _step(before)]
            for a in range(count):
                ways[done, a, b] = 0 if after else rates[_ENDS] * stack["absorbs"]
            if not after:
                continue
            cosine, variance, once = _scatter(stack, before, after, noise)
            again = table[numbers[b], step, _AGAIN]
            once *= rates[_SCATTERS] * (1 - again)
            # Two scatters in one pixel: any angle, and a large deposit more often than a small one.
            twice = (rates[_TOTAL] - rates[_ENDS]) * again * 2 * energies[b] / before**2
            likeliest = ways[0, count]
            likeliest[:] = -1
            for c in range(count):
                if done >> c & 1:
                    continue
                rest = _flight(table, known, pairs[b, c], step) * ways[done | 1 << c, b, c]
                if done == 1 << b:
                    ways[0, b, c] = stack["scatters"] * (once + twice) * rest
                    continue
                for a in range(count):
                    if a != b and done >> a & 1:
                        agreement = _agreement(pairs[a, b], pairs[b, c], cosine, variance)
                        way = (once * agreement + twice / 2) * rest
                        ways[done, a, b] += way
                        if way > likeliest[a]:
                            likeliest[a], best[done, a, b] = way, c


@_compiled
def _order(
    stacks: Any,
    table: Matrix,
    most_hits: int,
    known: bool,
    by_height: bool,
    positions: Matrix,
    energies: Vector,
    numbers: Index,
    offsets: Index,
    rows: Index,
    chance: Vector,
    codes: Index,
) -> None:
    pairs = np.empty((most_hits, most_hits, _LENGTHS + len(stacks)))
    ways = np.empty((1 << most_hits, most_hits + 1, most_hits))
    best = np.empty(ways.shape, np.int8)
    for event in range(len(codes)):
        start, stop = offsets[event], offsets[event + 1]
        hits, count = (
            (positions[start:stop], energies[start:stop], numbers[start:stop]),
            stop - start,
        )
        codes[event] = _fault(stacks, most_hits, hits)
        if codes[event]:
            continue
        _measure_pairs(stacks, table, known, hits, pairs)
        _sum_orders(stacks, table, known, hits, pairs, ways, best)
        a = b = 0
        total = most = 0.0
        for one in range(count):
            for other in range(count):
                way = ways[0, one, other] if one != other else 0.0
                total += way
                if way > most:
                    most, a, b = way, one, other
        if not total > 0:
            codes[event] = _ROLES
            continue
        if by_height and ways[0, b, a] > 0:
            rise = positions[start + b, 2] - positions[start + a, 2]
            if rise > 1e-3 or (rise > -1e-3 and energies[start + b] < energies[start + a]):
                a, b = b, a
        chance[event], done = ways[0, a, b] / total, 1 << a | 1 << b
        rows[start], rows[start + 1] = start + a, start + b
        for k in range(start + 2, stop):
            a, b = b, best[done, a, b]
            rows[k], done = start + b, done | 1 << b
