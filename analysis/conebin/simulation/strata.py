"""The first collision of a weighted history, drawn directly inside the camera.

First collisions are cut into strata by stack, depth and scattering angle, so that photons can be
spent where they make events. The weight is the rate of such collisions under a unit fluence.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from conebin.arrays import Vector
from conebin.cameras.camera import Camera
from conebin.physics.compton import klein_nishina, total_klein_nishina
from conebin.simulation.bank import (
    COSINE,
    DEPOSITED,
    DIRECTION,
    ENDS,
    ENERGY,
    FIRST,
    ORIGIN,
    SECOND,
    WEIGHT,
    Banks,
    store3,
)
from conebin.simulation.compiling import kernel
from conebin.simulation.lane_math import exp
from conebin.simulation.lanes import WIDTH, spread, store, uniform
from conebin.simulation.patches import Patches, draw_direction
from conebin.simulation.tables import HIGH, LOW, Tables
from conebin.simulation.tracing import cross, layer_at, make_ray, material_on, pixel_at, place

STRATUM = np.dtype(
    [
        ("stack", np.int64),
        ("absorbs", np.int64),  # 1 for photoabsorption, whose electron may reach a second pixel
        ("depth", np.float64, 2),  # start and width, in mm of material below the stack's top
        ("cosine", np.float64, 2),
        ("weight", np.float64),  # cm², before shading and the Klein-Nishina density
    ]
)
Strata = NDArray[np.void]

_SLICES = 12  # shared among the stacks
_ANGLES = 18


def make_strata(camera: Camera, line: float) -> Strata:

    slices = max(1, _SLICES // len(camera.layers))
    cosines = -np.cos(np.linspace(0, np.pi, _ANGLES + 1))
    strata = []
    for number, stack in enumerate(camera.layers):
        attenuation = stack.substance.attenuation(line)
        depth = stack.count * stack.thickness / slices
        volume = stack.size[0] * stack.size[1] * depth / 100  # mm × cm²
        scatters = volume * attenuation.compton / total_klein_nishina(line)
        kinds = [(0, (a, b - a), scatters * (b - a)) for a, b in pairwise(cosines)]
        if camera.electron_range:
            kinds.append((1, (1, 0), volume * attenuation.photo / klein_nishina(line, 1.0)))
        strata += [
            (number, absorbs, (k * depth, depth), cosine, weight)
            for k in range(slices)
            for absorbs, cosine, weight in kinds
        ]
    return np.array(strata, STRATUM)


@kernel
def launch(
    tables: Tables,
    banks: Banks,
    line: float,
    attenuations: Vector,
    patches: Patches,
    strata: Strata,
    number: int,
    start: int,
    stop: int,
) -> None:
    """Put photons from the one patch at their first collision, in columns `start` to `stop`."""
    stacks, bank, random, stratum = tables.stacks, banks.flying, banks.random, strata[number]
    own = stratum["stack"]
    for i in range(start, stop, WIDTH):
        toward = draw_direction(patches[0], random)
        x = stacks[LOW, own] + (stacks[HIGH, own] - stacks[LOW, own]) * uniform(random)
        y = stacks[LOW + 1, own] + (stacks[HIGH + 1, own] - stacks[LOW + 1, own]) * uniform(random)
        depth = stratum["depth"][0] + stratum["depth"][1] * uniform(random)
        z, middle = layer_at(stacks, spread(own), depth)
        place(bank, i, (x, y, z), pixel_at(stacks, spread(own), (x, y, z), middle), spread(own))

        back, shade = make_ray((x, y, z), toward), spread(0.0)
        for each in range(tables.count):
            shade += attenuations[each] * material_on(stacks, each, back, cross(stacks, each, back))
        cosine = stratum["cosine"][0] + stratum["cosine"][1] * uniform(random)
        store(bank, WEIGHT, i, stratum["weight"] * klein_nishina(line, cosine) * exp(-shade))
        store(bank, COSINE, i, cosine)
        store(bank, ENDS, i, stratum["absorbs"])
        store3(bank, DIRECTION, i, (-toward[0], -toward[1], -toward[2]))
        store(bank, ENERGY, i, line)
        store(bank, ORIGIN, i, number)
        store(bank, FIRST + DEPOSITED, i, 0.0)
        store(bank, SECOND + DEPOSITED, i, 0.0)
    store(bank, WEIGHT, stop, 0.0)
