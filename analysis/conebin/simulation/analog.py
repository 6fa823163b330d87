"""Analog transport: every photon does what a real one would, and each event weighs 1."""

import numpy as np
from numpy.typing import NDArray

from conebin.simulation.bank import (
    BATCH,
    DEPOSITED,
    DIRECTION,
    ENDS,
    ENERGY,
    FIRST,
    ORIGIN,
    POSITION,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    SECOND,
    WEIGHT,
    Banks,
    lane_numbers,
    load3,
    sift,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.electrons import deposit
from conebin.simulation.lane_math import Triple, log
from conebin.simulation.patches import PATCH, draw_direction
from conebin.simulation.readout import band_of, digitise, has_fired, is_stray
from conebin.simulation.scattering import scatter
from conebin.simulation.tables import (
    ATTENUATION,
    COMPTON_SHARE,
    NEVER,
    PHOTO_SHARE,
    STEPS,
    THRESHOLD,
    Tables,
    energy_step,
)
from conebin.simulation.tracing import (
    cross,
    make_ray,
    material_on,
    pixel_at,
    place,
    point_at,
    reach,
)
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH, LaneMask, load, look_up, spread, store, uniform, where

# Photons of one energy from one patch. From afar they fill `area` mm², which must cover the
# camera's shadow in every direction of the patch. From a `source` nearby, with `area` 0, they
# travel away from the patch.
BEAM = np.dtype(
    [("patch", PATCH), ("energy", np.float64), ("area", np.float64), ("source", np.float64, 3)]
)
Beams = NDArray[np.void]

# Columns of a recorded event, after the two hits' rows of the bank.
TOWARD_SOURCE, BEAM_NUMBER, EVENT_COLUMNS = 10, 13, 14


@inlined
def _enter(
    half_size: Vector, area: float, toward: Triple, random: Index
) -> tuple[Triple, LaneMask]:
    """Points spread evenly over the lit faces of the camera's box, and which photons hit it."""
    x, y, z = half_size[0], half_size[1], half_size[2]
    to_x_face = 4 * y * z * abs(toward[0])
    to_y_face = to_x_face + 4 * x * z * abs(toward[1])
    shadow = to_y_face + 4 * x * y * abs(toward[2])
    spot = uniform(random) * area
    on_x, on_z = spot < to_x_face, spot >= to_y_face
    one, other = 2.0 * uniform(random) - 1.0, 2.0 * uniform(random) - 1.0
    position = (
        x * where(on_x, where(toward[0] > 0.0, 1.0, -1.0), one),
        y * where(on_x, one, where(on_z, other, where(toward[1] > 0.0, 1.0, -1.0))),
        z * where(on_z, where(toward[2] > 0.0, 1.0, -1.0), other),
    )
    return position, spot < shadow


@kernel
def _launch(
    tables: Tables, banks: Banks, beams: Beams, number: int, start: int, stop: int, launched: Matrix
) -> None:
    bank, beam = banks.flying, beams[number]
    for i in range(start, stop, WIDTH):
        toward = draw_direction(beam["patch"], banks.random)
        position, hits = _enter(tables.half_size, beam["area"], toward, banks.random)
        weight = where(hits, 1.0, 0.0)
        if beam["area"] == 0:
            source = beam["source"]
            position, weight = (spread(source[0]), spread(source[1]), spread(source[2])), spread(1)
        store3(bank, POSITION, i, position)
        store3(bank, DIRECTION, i, (-toward[0], -toward[1], -toward[2]))
        store(bank, ENERGY, i, beam["energy"])
        store(bank, WEIGHT, i, weight)
        store(bank, ORIGIN, i, lane_numbers(banks) + i)
        store(bank, FIRST + DEPOSITED, i, 0.0)
        store(bank, SECOND + DEPOSITED, i, 0.0)
        store3(launched, 0, i, toward)
        store(launched, 3, i, number)
    store(bank, WEIGHT, stop, 0.0)


@kernel
def fly(tables: Tables, banks: Banks, count: int) -> None:
    """Take each photon to its next collision and decide what happens there."""
    stacks, bank, random = tables.stacks, banks.flying, banks.random
    for i in range(0, count, WIDTH):
        ray = make_ray(load3(bank, POSITION, i), load3(bank, DIRECTION, i))
        energy = load(bank, ENERGY, i)
        step = energy_step(energy)
        # Each stack offers a collision of its own, and the nearest one happens.
        nearest, stack, middle = spread(NEVER), spread(0.0), spread(0.0)
        for each in range(tables.stack_count):
            crossing = cross(stacks, each, ray)
            attenuation = look_up(tables.collisions, ATTENUATION, step + each * STEPS)
            path = -log(uniform(random)) / attenuation
            distance, layer = reach(stacks, spread(each), ray, crossing[2] - ray[1][2] * path)
            nearer = (path < material_on(stacks, each, ray, crossing)) & (distance < nearest)
            nearest, stack = where(nearer, distance, nearest), where(nearer, each, stack)
            middle = where(nearer, layer, middle)
        collides = nearest < NEVER
        position = point_at(ray, where(collides, nearest, 0.0))
        pixel = pixel_at(stacks, stack, position, middle)
        place(bank, i, position, pixel, stack)

        kind, column = uniform(random), stack * STEPS + step
        photo = look_up(tables.collisions, PHOTO_SHARE, column)
        pair = kind > photo + look_up(tables.collisions, COMPTON_SHARE, column)
        # A history that can no longer become an event is dropped at once.
        sure_to_fire = look_up(stacks, THRESHOLD, stack) == 0.0
        lost = collides & (pair | (sure_to_fire & is_stray(stacks, bank, i, pixel, stack)))
        lost |= ~collides & ~has_fired(bank, i, SECOND)
        if not tables.electron_range:
            lost |= (kind < photo) & ~has_fired(bank, i, FIRST)
        store(bank, WEIGHT, i, where(lost, 0.0, load(bank, WEIGHT, i)))
        store(bank, ENERGY, i, where(collides, energy, 0.0))
        store(bank, ENDS, i, where(~collides | (kind < photo), 1.0, 0.0))


@inlined
def _transport(tables: Tables, banks: Banks, flying: int) -> int:
    """Follow a batch to its end; the number of ended histories."""
    ended = 0
    while flying:
        fly(tables, banks, flying)
        flying, ended = sift(banks, flying, ended)
        scatter(tables, banks, flying)
        deposit(tables, banks.flying, flying, RECOIL_ENERGY, RECOIL_DIRECTION)
    deposit(tables, banks.ended, ended, ENERGY, DIRECTION)
    digitise(tables, banks, ended)
    return ended


@kernel
def throw(
    tables: Tables,
    banks: Banks,
    beams: Beams,
    photons: Index,
    windows: Matrix,
    launched: Matrix,
    events: Matrix,
) -> int:
    """Throw so many photons of each beam, and count the events that they leave in `events`.

    `photons` counts down; any that are left found `events` full.
    """
    recorded = number = 0
    while number < len(beams) and recorded + BATCH <= len(events):
        flying = 0
        while number < len(beams) and flying < BATCH:
            taken = min(photons[number], BATCH - flying)
            _launch(tables, banks, beams, number, flying, flying + taken, launched)
            photons[number] -= taken
            flying += taken
            number += photons[number] == 0
        for i in range(_transport(tables, banks, flying)):
            if band_of(banks.ended, i, windows) >= 0:
                for row in range(TOWARD_SOURCE):
                    events[recorded, row] = banks.ended[row, i]
                for row in range(4):
                    events[recorded, TOWARD_SOURCE + row] = launched[
                        row, int(banks.ended[ORIGIN, i])
                    ]
                recorded += 1
    return recorded


def record_events(
    tables: Tables, banks: Banks, beams: Beams, photons: Index, windows: Matrix
) -> Matrix:
    """The events, a row each, that so many photons of each beam leave within the windows."""
    photons = np.array(photons, np.int64)
    launched = np.zeros((4, banks.flying.shape[1]), np.float32)
    parts = [np.empty((0, EVENT_COLUMNS), np.float32)]
    while photons.any():
        events = np.empty((64 * BATCH, EVENT_COLUMNS), np.float32)
        parts.append(events[: throw(tables, banks, beams, photons, windows, launched, events)])
    return np.concatenate(parts)
