"""The first collision of a weighted history, drawn directly inside the camera.

First collisions are cut into strata by stack, depth and the slope at which the photon goes on, so
that photons can be spent where they make events, whichever way the source lies. The weight is the
rate of such collisions under a unit fluence. All is drawn along the axes of the stack.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conebin.cameras.camera import Camera, Placed
from conebin.physics.compton import klein_nishina, total_klein_nishina
from conebin.simulation.bank import (
    BATCH,
    BEAM_NUMBER,
    FIRST_FLIGHT,
    MISSES,
    ORIGIN,
    TOWARD_SOURCE,
    TRUE_ENERGY,
    WEIGHT,
    Banks,
    lane_numbers,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple, exp, sin_cos
from conebin.simulation.patches import PATCH, draw_direction
from conebin.simulation.readout import start_hits
from conebin.simulation.scattering import draw_share, recoil
from conebin.simulation.tables import (
    ABSORBED_SHARE,
    ATTENUATION,
    HIGH,
    LOW,
    NEVER,
    STEPS,
    Tables,
    centre_of,
    energy_step,
    features,
)
from conebin.simulation.tracing import (
    Ray,
    cross,
    from_stack,
    layer_at,
    make_ray,
    material_on,
    pixel_at,
    place,
    ray_in,
)
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
    look_up,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    uniform,
    where,
)

STRATUM = np.dtype(
    [
        ("number", np.int64),
        ("stack", np.int64),
        ("absorbs", np.float64),  # 0 for a scatter; else the absorptions per mm in `weight`
        ("depth", np.float32, 2),  # start and width, in mm of material below the stack's top
        ("descent", np.float32, 2),  # start and width of −z of the direction after the scatter
        ("target", np.float32, (2, 3)),  # corners of a box round the stacks for the second hit
        ("weight", np.float64),  # cm², before shading and the Klein-Nishina density
    ]
)
Strata = NDArray[np.void]

# A far patch or, if it has a `unit_distance` in mm, at which its fluence is 1, a near point.
SOURCE = np.dtype([("patch", PATCH), ("point", np.float64, 3), ("unit_distance", np.float64)])
Sources = NDArray[np.void]


class Energies(NamedTuple):
    """The photons' keV: one `line`, or, if that is 0, equally likely ranges (start, width)."""

    line: float
    attenuations: Vector  # the stacks' at the line, per mm
    ranges: Matrix


_SLICES = 8  # shared among the stacks of a head
_MOST_SLICES = 64  # in all heads, so that a float32 ORIGIN can hold a stratum's number
_ANGLES = 18
_SKIN = 0.3  # mm at a stack's top and bottom, from which X-rays and electrons reach other stacks
# The share of first collisions placed with no regard to the target, which a second scatter or an
# electron may still reach.
_UNAIMED = 0.15


def make_strata(camera: Camera, line: float) -> Strata:
    slices = max(1, min(_SLICES // len(camera.layers), _MOST_SLICES // len(camera.placed)))
    descents = -np.cos(np.linspace(0, np.pi, _ANGLES + 1))
    strata: list[tuple] = []
    for number, placed in enumerate(camera.placed):
        stack = placed.stack
        attenuation, target = stack.substance.attenuation(line), _target(camera, placed)
        face, material = (
            stack.size[0] * stack.size[1] / 100,
            stack.count * stack.thickness,
        )  # cm², mm
        depths, scatters = (
            np.linspace(0, material, slices + 1),
            attenuation.compton / total_klein_nishina(line),
        )
        strata += [
            (
                number,
                0.0,
                (top, bottom - top),
                (a, b - a),
                target,
                face * (bottom - top) * scatters * (b - a),
            )
            for top, bottom in pairwise(depths)
            for a, b in pairwise(descents)
        ]
        if camera.electron_range:
            absorbs, skin = attenuation.photo + attenuation.pair, min(_SKIN, material / slices / 3)
            strata += [
                (
                    number,
                    absorbs,
                    (top, bottom - top),
                    (1, 0),
                    target,
                    face * (bottom - top) * absorbs,
                )
                for top, bottom in pairwise(np.sort([*depths, skin, material - skin]))
            ]
    return np.array([(number, *each) for number, each in enumerate(strata)], STRATUM)


def _target(camera: Camera, placed: Placed) -> Matrix:
    def may_join(other: Placed) -> bool:
        one, two = placed.stack, other.stack
        pair = (one.scatters and two.absorbs) or (one.absorbs and two.scatters)
        return other.head == placed.head and (pair or camera.most_hits > 2)

    partners = list(filter(may_join, camera.placed)) or camera.placed
    vertices = np.concatenate([each.vertices for each in partners])
    corners = (vertices - centre_of(camera)) @ placed.rotation
    return np.array([corners.min(axis=0), corners.max(axis=0)])


@inlined
def _aim(
    stacks: Matrix, stratum: np.void, axis: int, slope: Lanes, near: Lanes, far: Lanes
) -> tuple[Lanes, Lanes]:
    """The part of the stack's width, as shares of it, from which a flight crosses the target.

    The flight moves by `slope` for each mm along z, and is level with it from `near` to `far` mm.
    """
    low, high = stacks[LOW + axis, stratum["stack"]], stacks[HIGH + axis, stratum["stack"]]
    one, other, per = slope * near, slope * far, 1 / (high - low)
    first = maximum((stratum["target"][0, axis] - low - maximum(one, other)) * per, 0.0)
    last = minimum((stratum["target"][1, axis] - low - minimum(one, other)) * per, 1.0)
    return first, maximum(last - first, 0.0)


@inlined
def _draw_place(
    stacks: Matrix, stratum: np.void, random: Index, z: Lanes, onward: Triple
) -> tuple[Triple, Lanes, LaneMask]:
    """A place at height z from which the photon is likely to cross the target.

    Also its weight, and whether the photon misses the target all the same.
    """
    own, target = stratum["stack"], stratum["target"]
    down, per = onward[2] < 0.0, 1.0 / maximum(abs(onward[2]), 1e-6)
    near = maximum(where(down, z - target[1, 2], target[0, 2] - z), 0.0)
    far = maximum(where(down, z - target[0, 2], target[1, 2] - z), 0.0)
    x_first, x_width = _aim(stacks, stratum, 0, onward[0] * per, near, far)
    y_first, y_width = _aim(stacks, stratum, 1, onward[1] * per, near, far)
    area = x_width * y_width
    can_aim = area > 1e-4
    aimed = can_aim & (uniform(random) > _UNAIMED)
    x, y = uniform(random), uniform(random)
    x, y = where(aimed, x_first + x * x_width, x), where(aimed, y_first + y * y_width, y)
    inside = (x > x_first) & (x < x_first + x_width) & (y > y_first) & (y < y_first + y_width)
    inside |= aimed
    weight = where(inside, area / (1.0 - _UNAIMED + _UNAIMED * area), 1 / _UNAIMED)
    x = stacks[LOW, own] + (stacks[HIGH, own] - stacks[LOW, own]) * x
    y = stacks[LOW + 1, own] + (stacks[HIGH + 1, own] - stacks[LOW + 1, own]) * y
    return (x, y, z), where(can_aim, weight, 1.0), ~inside


@inlined
def _transmission(
    tables: Tables, energies: Energies, step: Lanes, ray: Ray, distance: Lanes
) -> Lanes:
    """Over a distance along the ray."""
    stacks, optical_depth = tables.stacks, spread(0.0)
    for each in range(tables.stack_count):
        own = ray_in(tables, spread(each), ray)
        z, rises = own[0][2], own[1][2] > 0.0
        if bits((rises & (z < stacks[HIGH + 2, each])) | (~rises & (z > stacks[LOW + 2, each]))):
            enter, leave, depth = cross(stacks, each, own)
            crossing = enter, maximum(minimum(leave, distance), enter), depth
            attenuation = spread(energies.attenuations[each])
            if not energies.line:
                attenuation = look_up(tables.collisions, ATTENUATION, step + each * STEPS)
            optical_depth += attenuation * material_on(stacks, each, own, crossing)
    return exp(-optical_depth)


@inlined
def _draw_energy(energies: Energies, random: Index) -> Lanes:
    if energies.line:
        return spread(energies.line)
    index = uniform(random) * energies.ranges.shape[1]
    return look_up(energies.ranges, 0, index) + look_up(energies.ranges, 1, index) * uniform(random)


@kernel
def launch(
    tables: Tables,
    banks: Banks,
    energies: Energies,
    sources: Sources,
    number: int,
    stratum: np.void,
    start: int,
    stop: int,
) -> None:
    """Give the photons of a source their first collision, in columns `start` to `stop`.

    In all but a plain camera, the recoil is left for `deposit`.
    """
    stacks, bank, random, source = tables.stacks, banks.flying, banks.random, sources[number]
    own = spread(stratum["stack"])
    for i in range(start, stop, WIDTH):
        toward, distance = draw_direction(source["patch"], random), spread(NEVER)
        descent = stratum["descent"][0] + stratum["descent"][1] * uniform(random)
        sine = sqrt(maximum(1.0 - descent * descent, 0.0))
        across, along = sin_cos(uniform(random))
        after = (sine * across, sine * along, -descent)
        depth = stratum["depth"][0] + stratum["depth"][1] * uniform(random)
        z, middle = layer_at(stacks, own, depth)
        position, weight, misses = _draw_place(stacks, stratum, random, z, after)
        pixel = pixel_at(stacks, own, position, middle)
        position, after = from_stack(tables, own, position), from_stack(tables, own, after)
        place(bank, i, position, pixel, own)
        if source["unit_distance"]:
            point = source["point"]
            u, v, w = point[0] - position[0], point[1] - position[1], point[2] - position[2]
            distance = sqrt(u * u + v * v + w * w)
            per = 1.0 / distance
            toward = u * per, v * per, w * per
            weight *= source["unit_distance"] ** 2 * per * per

        energy, step = _draw_energy(energies, random), spread(0.0)
        if stratum["absorbs"] or not energies.line:
            step = energy_step(energy)
        transmission = _transmission(tables, energies, step, make_ray(position, toward), distance)
        weight *= stratum["weight"] * transmission
        before, share = (-toward[0], -toward[1], -toward[2]), spread(0.0)
        if stratum["absorbs"]:
            column, after = step + own * STEPS, before
            weight *= look_up(tables.collisions, ATTENUATION, column) / stratum["absorbs"]
            weight *= look_up(tables.collisions, ABSORBED_SHARE, column)
        else:
            cosine = minimum(
                before[0] * after[0] + before[1] * after[1] + before[2] * after[2], 1.0
            )
            weight *= klein_nishina(energy, cosine)
            share = draw_share(tables, random, own, energy, cosine)
        recoil(tables, bank, i, energy, share, before, after)
        store(bank, WEIGHT, i, weight)
        store(bank, MISSES, i, where(misses, 1.0, 0.0))
        store(bank, ORIGIN, i, lane_numbers(banks) + (i + BATCH * stratum["number"]))
        on_the_spot = energy * (1.0 - share) if features(tables).plain else spread(0.0)
        start_hits(tables, bank, i, pixel, own, on_the_spot)
        if len(banks.launched):
            store3(banks.launched, TOWARD_SOURCE, i, toward)
            store3(banks.launched, FIRST_FLIGHT, i, after)
            store(banks.launched, TRUE_ENERGY, i, energy)
            store(banks.launched, BEAM_NUMBER, i, number)
    store(bank, WEIGHT, stop, 0.0)
