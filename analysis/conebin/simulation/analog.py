"""Analog transport: every photon does what a real one would, and each event weighs 1."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conebin.simulation.bank import (
    BATCH,
    BEAM_NUMBER,
    DIRECTION,
    ENERGY,
    ORIGIN,
    POSITION,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    TOWARD_SOURCE,
    TRUE_ENERGY,
    WEIGHT,
    Banks,
    lane_numbers,
    sift,
    store3,
    variable,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.flight import fly
from conebin.simulation.lane_math import Triple
from conebin.simulation.patches import PATCH, draw_direction
from conebin.simulation.polarisation import modulation
from conebin.simulation.readout import clear_hits
from conebin.simulation.recording import digitise, empty_events, record
from conebin.simulation.scattering import scatter
from conebin.simulation.showers import deposit
from conebin.simulation.tables import Tables
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH, LaneMask, spread, store, uniform, where

# Photons from one patch. From afar they fill `area` mm², which must cover the camera's shadow in
# every direction of the patch. From a `source` nearby, with `area` 0, they travel away from it.
BEAM = np.dtype(
    [
        ("patch", PATCH),
        ("energy", np.float64),  # 0 if each photon has its own
        ("area", np.float64),
        ("source", np.float64, 3),
        ("electric", np.float64, 3),  # as long as the degree of polarisation
        ("component", np.int64),  # of the sky
    ]
)
Beams = NDArray[np.void]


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
def _launch(tables: Tables, banks: Banks, beams: Beams, number: int, start: int, stop: int) -> None:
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
        clear_hits(tables, bank, i)
        store3(banks.launched, TOWARD_SOURCE, i, toward)
        store(banks.launched, TRUE_ENERGY, i, beam["energy"])
        store(banks.launched, BEAM_NUMBER, i, number)
    store(bank, WEIGHT, stop, 0.0)


@kernel
def _polarise(banks: Banks, beams: Beams, count: int) -> None:
    """Turn some of the first scatters by a right angle round their photons' flights.

    That reverses the modulation, so each azimuth gains what the one at right angles to it loses.
    """
    bank, launched = banks.flying, banks.launched
    for k in range(count):
        if k % WIDTH == 0:
            store(banks.scratch, 0, 0, uniform(banks.random))
        origin = int(bank[ORIGIN, k])
        given = beams[int(launched[BEAM_NUMBER, origin])]["electric"]
        electric, toward = (given[0], given[1], given[2]), _at(launched, TOWARD_SOURCE, origin)
        onward, degree2 = _at(bank, DIRECTION, k), _dot(electric, electric)
        cosine, lean = -_dot(onward, toward), _dot(electric, toward)
        along2 = (_dot(onward, electric) + cosine * lean) ** 2 / max(degree2 - lean**2, 1e-12)
        surplus = -(degree2**0.5) * modulation(launched[TRUE_ENERGY, origin], cosine, along2)
        if banks.scratch[0, k % WIDTH] < surplus:
            for row in range(RECOIL_DIRECTION, DIRECTION + 1, DIRECTION - RECOIL_DIRECTION):
                way = _at(bank, row, k)
                for axis in range(3):
                    one, two = (axis + 1) % 3, (axis + 2) % 3
                    turned = toward[one] * way[two] - toward[two] * way[one]
                    bank[row + axis, k] = toward[axis] * _dot(toward, way) + turned


@inlined
def _at(bank: Matrix, row: int, k: int) -> tuple[float, float, float]:
    return bank[row, k], bank[row + 1, k], bank[row + 2, k]


@inlined
def _dot(one: tuple[float, ...], other: tuple[float, ...]) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]


@inlined
def _transport(tables: Tables, banks: Banks, polarised: Beams | None, flying: int) -> int:
    """Follow a batch to its end; the number of ended histories."""
    ended, is_first = variable(0), True
    while flying:
        fly(tables, banks.flying, banks.random, flying)
        flying, ended = sift(tables, banks, banks.flying, flying, banks.ended, ended)
        scatter(tables, banks.flying, banks.random, flying)
        if polarised is not None:  # a test of an argument, so that other runs never compile this
            _polarise(banks, polarised, flying * is_first)
        is_first = False
        deposit(tables, banks, banks.flying, flying, variable(RECOIL_ENERGY))
    deposit(tables, banks, banks.ended, ended, variable(ENERGY))
    digitise(tables, banks, ended)
    return ended


@kernel
def throw(
    tables: Tables,
    banks: Banks,
    beams: Beams,
    polarised: Beams | None,
    photons: Index,
    energies: Vector,
    windows: Matrix,
    events: Matrix,
) -> int:
    """Throw so many photons of each beam, and count the events that they leave in `events`.

    `photons` counts down; any that are left found `events` full. `polarised` is the beams again,
    if any of them is.
    """
    recorded = number = thrown = variable(0)
    while number < len(beams) and recorded + BATCH <= len(events):
        flying = variable(0)
        while number < len(beams) and flying < BATCH:
            taken = min(photons[number], BATCH - flying)
            _launch(tables, banks, beams, number, flying, flying + taken)
            photons[number] -= taken
            flying += taken
            number += photons[number] == 0
        for k in range(min(flying, len(energies) - thrown)):
            banks.flying[ENERGY, k] = banks.launched[TRUE_ENERGY, k] = energies[thrown + k]
        thrown += flying
        ended = _transport(tables, banks, polarised, flying)
        recorded = record(tables, banks, ended, windows, events, recorded)
    return recorded


def record_events(
    tables: Tables,
    banks: Banks,
    beams: Beams,
    photons: Index,
    windows: Matrix,
    energies: ArrayLike = (),
) -> Matrix:
    """The events, a row each, that so many photons of each beam leave within the windows.

    `energies`, if given, are those of all the photons in turn.
    """
    photons, energies = np.array(photons, np.int64), np.array(energies, np.float32)
    parts, polarised = [empty_events(tables, 0)], beams if beams["electric"].any() else None
    while photons.any():
        events, left = empty_events(tables, 64 * BATCH), energies[-photons.sum() :]
        count = throw(tables, banks, beams, polarised, photons, left, windows, events)
        parts.append(events[:count])
    return np.concatenate(parts)
