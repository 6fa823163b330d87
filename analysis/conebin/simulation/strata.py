"""The first collision of a weighted history, drawn directly inside the camera.

First collisions are cut into strata by stack, depth and the slope at which the photon goes on, so
that photons can be spent where they make events, whichever way the source lies. The weight is the
rate of such collisions under a unit fluence.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from conebin.cameras.camera import Camera, Stack
from conebin.physics.compton import klein_nishina, total_klein_nishina
from conebin.simulation.bank import MISSES, ORIGIN, WEIGHT, Banks
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple, exp, sin_cos
from conebin.simulation.patches import draw_direction
from conebin.simulation.readout import start_hits
from conebin.simulation.scattering import draw_share, recoil
from conebin.simulation.tables import HIGH, LOW, Tables, centre_of
from conebin.simulation.tracing import Ray, cross, layer_at, make_ray, material_on, pixel_at, place
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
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
        ("absorbs", np.int64),  # 1 for photoabsorption, whose electron may reach a second pixel
        ("depth", np.float32, 2),  # start and width, in mm of material below the stack's top
        ("descent", np.float32, 2),  # start and width of −z of the direction after the scatter
        ("target", np.float32, (2, 3)),  # corners of a box round the stacks for the second hit
        ("weight", np.float64),  # cm², before shading and the Klein-Nishina density
    ]
)
Strata = NDArray[np.void]

_SLICES = 8  # shared among the stacks
_ANGLES = 18
# The share of first collisions placed with no regard to the target, which a second scatter or an
# electron may still reach.
_UNAIMED = 0.15


def make_strata(camera: Camera, line: float) -> Strata:
    slices = max(1, _SLICES // len(camera.layers))
    descents = -np.cos(np.linspace(0, np.pi, _ANGLES + 1))
    strata = []
    for number, stack in enumerate(camera.layers):
        attenuation, target = stack.substance.attenuation(line), _target(camera, stack)
        depth = stack.count * stack.thickness / slices
        volume = stack.size[0] * stack.size[1] * depth / 100  # mm × cm²
        scatters = volume * attenuation.compton / total_klein_nishina(line)
        kinds = [(0, (a, b - a), scatters * (b - a)) for a, b in pairwise(descents)]
        if camera.electron_range:
            kinds.append((1, (1, 0), volume * attenuation.photo))
        strata += [
            (number, absorbs, (k * depth, depth), descent, target, weight)
            for k in range(slices)
            for absorbs, descent, weight in kinds
        ]
    return np.array([(number, *each) for number, each in enumerate(strata)], STRATUM)


def _target(camera: Camera, stack: Stack) -> Matrix:
    partners = [
        each.corners
        for each in camera.layers
        if (stack.scatters and each.absorbs) or (stack.absorbs and each.scatters)
    ]
    corners = np.reshape(partners or camera.corners, (-1, 3)) - centre_of(camera)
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
def _transmission(tables: Tables, attenuations: Vector, ray: Ray) -> Lanes:
    stacks, z, rises = tables.stacks, ray[0][2], ray[1][2] > 0.0
    optical_depth = spread(0.0)
    for each in range(tables.stack_count):
        if bits((rises & (z < stacks[HIGH + 2, each])) | (~rises & (z > stacks[LOW + 2, each]))):
            material = material_on(stacks, each, ray, cross(stacks, each, ray))
            optical_depth += attenuations[each] * material
    return exp(-optical_depth)


@kernel
def launch(
    tables: Tables,
    banks: Banks,
    line: float,
    attenuations: Vector,
    patch: np.void,
    stratum: np.void,
    start: int,
    stop: int,
) -> None:
    """Give photons from a patch their first collision, in columns `start` to `stop`.

    An electron with a range is left for `deposit`.
    """
    stacks, bank, random = tables.stacks, banks.flying, banks.random
    own = spread(stratum["stack"])
    for i in range(start, stop, WIDTH):
        toward = draw_direction(patch, random)
        descent = stratum["descent"][0] + stratum["descent"][1] * uniform(random)
        sine, (across, along) = (
            sqrt(maximum(1.0 - descent * descent, 0.0)),
            sin_cos(uniform(random)),
        )
        before, after = (
            (-toward[0], -toward[1], -toward[2]),
            (sine * across, sine * along, -descent),
        )
        depth = stratum["depth"][0] + stratum["depth"][1] * uniform(random)
        z, middle = layer_at(stacks, own, depth)
        position, weight, misses = _draw_place(stacks, stratum, random, z, after)
        pixel = pixel_at(stacks, own, position, middle)
        place(bank, i, position, pixel, own)

        weight *= stratum["weight"] * _transmission(
            tables, attenuations, make_ray(position, toward)
        )
        share = spread(0.0)
        if not stratum["absorbs"]:
            cosine = minimum(
                before[0] * after[0] + before[1] * after[1] + before[2] * after[2], 1.0
            )
            weight *= klein_nishina(line, cosine)
            share = draw_share(tables, random, own, spread(line), cosine)
        recoil(tables, bank, i, spread(line), share, before, after)
        store(bank, WEIGHT, i, weight)
        store(bank, MISSES, i, where(misses, 1.0, 0.0))
        store(bank, ORIGIN, i, stratum["number"])
        on_the_spot = 0.0 if tables.electron_range else line
        start_hits(stacks, bank, i, pixel, own, on_the_spot * (1.0 - share))
    store(bank, WEIGHT, stop, 0.0)
