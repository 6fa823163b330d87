"""Analog transport: every photon does what a real one would, and each event weighs 1."""

import numpy as np
from numpy.typing import NDArray

from conebin.simulation.bank import (
    BATCH,
    BEAM_NUMBER,
    DIRECTION,
    ENERGY,
    ORIGIN,
    POSITION,
    RECOIL_ENERGY,
    TOWARD_SOURCE,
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
from conebin.simulation.readout import clear_hits
from conebin.simulation.recording import digitise, empty_events, record
from conebin.simulation.scattering import scatter
from conebin.simulation.showers import deposit
from conebin.simulation.tables import Tables
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH, LaneMask, spread, store, uniform, where

# Photons of one energy from one patch. From afar they fill `area` mm², which must cover the
# camera's shadow in every direction of the patch. From a `source` nearby, with `area` 0, they
# travel away from the patch.
BEAM = np.dtype(
    [("patch", PATCH), ("energy", np.float64), ("area", np.float64), ("source", np.float64, 3)]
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
        store(banks.launched, BEAM_NUMBER, i, number)
    store(bank, WEIGHT, stop, 0.0)


@inlined
def _transport(tables: Tables, banks: Banks, flying: int) -> int:
    """Follow a batch to its end; the number of ended histories."""
    ended = variable(0)
    while flying:
        fly(tables, banks.flying, banks.random, flying)
        flying, ended = sift(tables, banks, banks.flying, flying, banks.ended, ended)
        scatter(tables, banks.flying, banks.random, flying)
        deposit(tables, banks, banks.flying, flying, variable(RECOIL_ENERGY))
    deposit(tables, banks, banks.ended, ended, variable(ENERGY))
    digitise(tables, banks, ended)
    return ended


@kernel
def throw(
    tables: Tables, banks: Banks, beams: Beams, photons: Index, windows: Matrix, events: Matrix
) -> int:
    """Throw so many photons of each beam, and count the events that they leave in `events`.

    `photons` counts down; any that are left found `events` full.
    """
    recorded = number = variable(0)
    while number < len(beams) and recorded + BATCH <= len(events):
        flying = variable(0)
        while number < len(beams) and flying < BATCH:
            taken = min(photons[number], BATCH - flying)
            _launch(tables, banks, beams, number, flying, flying + taken)
            photons[number] -= taken
            flying += taken
            number += photons[number] == 0
        ended = _transport(tables, banks, flying)
        recorded = record(tables, banks, ended, windows, events, recorded)
    return recorded


def record_events(
    tables: Tables, banks: Banks, beams: Beams, photons: Index, windows: Matrix
) -> Matrix:
    """The events, a row each, that so many photons of each beam leave within the windows."""
    photons = np.array(photons, np.int64)
    parts = [empty_events(tables, 0)]
    while photons.any():
        events = empty_events(tables, 64 * BATCH)
        parts.append(events[: throw(tables, banks, beams, photons, windows, events)])
    return np.concatenate(parts)
