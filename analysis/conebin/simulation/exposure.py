"""One block of a simulated observation: photons are thrown until it has its events."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from conebin.cameras.camera import Camera
from conebin.cameras.geometry import nearest_pixel_centres
from conebin.grids.directions import to_angles
from conebin.simulation.analog import Beams, record_events
from conebin.simulation.bank import BEAM_NUMBER, HIT_ROWS, STACK, TOWARD_SOURCE, Banks, make_banks
from conebin.simulation.carrying import Carrying
from conebin.simulation.recording import EVENT_HITS, hit_columns, in_order_of_flight
from conebin.simulation.tables import make_tables
from conebin.simulation.turning import Turning
from conebin.support.arrays import Index, Matrix, Vector

_LARGEST_ROUND = 4_000_000  # photons


@dataclass(frozen=True)
class Setup:
    """All that a block needs. `shares` are each beam's part of the photons."""

    camera: Camera
    beams: Beams
    shares: Vector
    windows: Matrix
    motion: Turning | Carrying | None
    seed: int


def expose(setup: Setup, efficiency: float, block: tuple[int, int]) -> tuple[dict[str, Any], float]:
    """The columns of the block (its number, its events), and the photons that it took.

    `efficiency`, a guess at the events per photon, only sets the size of rounds and bunches.
    """
    number, missing = block
    random, banks = _streams(setup, number + 1)
    rounds, thrown = [], 0.0
    while missing:
        photons = min(math.ceil((missing + 2 * math.sqrt(missing)) / efficiency), _LARGEST_ROUND)
        rows, energies, times = _round(setup, photons, random, banks, efficiency)
        # Transport takes the beams in turn; in truth their photons arrive in random order.
        arrival = random.random(len(rows))
        first = np.argsort(arrival)[:missing]
        missing -= len(first)
        thrown += photons if missing else photons * arrival[first[-1]]
        rounds.append((rows[first], energies[first], times[first]))
    rows, energies, times = (np.concatenate(parts) for parts in zip(*rounds, strict=True))
    columns = _columns(setup.camera, rows)
    if len(setup.windows) > 1:
        columns["true_energy"] = energies
    if setup.motion:
        columns |= setup.motion.columns(times, random)
    return columns, thrown


def try_photons(setup: Setup, enough: int, most: int) -> tuple[int, int]:
    """The events from a trial that stops at `enough` of them or at `most` photons; its photons."""
    random, banks = _streams(setup, 0)
    events = thrown = 0
    while events < enough and thrown < most:
        photons = min(max(thrown, 20_000), _LARGEST_ROUND)
        events += len(_round(setup, photons, random, banks)[0])
        thrown += photons
    return events, thrown


def _streams(setup: Setup, number: int) -> tuple[np.random.Generator, Banks]:
    one, other = np.random.SeedSequence(setup.seed, spawn_key=(number,)).spawn(2)
    return np.random.default_rng(one), make_banks(make_tables(setup.camera), other)


def _round(
    setup: Setup, photons: int, random: np.random.Generator, banks: Banks, efficiency: float = 0
) -> tuple[Matrix, Vector, Vector]:
    """The events of so many photons, with the line and the time of each."""
    counts: Index = random.multinomial(photons, setup.shares)
    if setup.motion:
        beams, counts, times = setup.motion.aimed(setup.beams, counts, random, efficiency)
    else:
        beams, counts = setup.beams[counts > 0], counts[counts > 0]
        times = np.zeros(len(beams))
    rows = record_events(make_tables(setup.camera), banks, beams, counts, setup.windows)
    rows = in_order_of_flight(setup.camera, rows)
    beam = rows[:, BEAM_NUMBER].astype(np.intp)
    return rows, beams["energy"][beam], times[beam]


def _columns(camera: Camera, rows: Matrix) -> dict[str, Any]:
    columns = hit_columns(camera, rows)
    for label, hit in (("1", EVENT_HITS), ("2", EVENT_HITS + HIT_ROWS)):
        positions = np.stack([columns[axis + label] for axis in "xyz"], axis=1, dtype=float)
        for number, placed in enumerate(camera.placed):
            here = rows[:, hit + STACK] == number
            exact = nearest_pixel_centres(placed.stack, placed.to_own(positions[here]))
            positions[here] = placed.to_camera(exact)
        for axis, values in zip("xyz", positions.T, strict=True):
            columns[axis + label] = values.astype(np.float32)
    alpha, delta = to_angles(rows[:, TOWARD_SOURCE : TOWARD_SOURCE + 3])
    return columns | {
        "true_alpha": alpha.astype(np.float32),
        "true_delta": delta.astype(np.float32),
    }
