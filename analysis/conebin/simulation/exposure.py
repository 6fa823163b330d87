"""One block of a simulated observation: photons are thrown until it has its events."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from conebin.cameras.camera import Camera
from conebin.cameras.geometry import nearest_pixel_centres
from conebin.grids.directions import to_angles
from conebin.physics.spectrum import Spectrum
from conebin.simulation.analog import Beams, record_events
from conebin.simulation.bank import (
    BEAM_NUMBER,
    HIT_ROWS,
    STACK,
    TOWARD_SOURCE,
    TRUE_ENERGY,
    Banks,
    make_banks,
)
from conebin.simulation.carrying import Carrying
from conebin.simulation.recording import EVENT_HITS, hit_columns, in_order_of_flight
from conebin.simulation.tables import make_tables
from conebin.simulation.turning import Turning
from conebin.support.arrays import Index, Matrix, Vector

_LARGEST_ROUND = 4_000_000  # photons
_FINER_BUNCHES = 4  # events that share a bunch add to the variance of a light curve


@dataclass(frozen=True)
class Setup:
    """All that a block needs. `shares` are each beam's part of the photons."""

    camera: Camera
    beams: Beams
    shares: Vector
    windows: Matrix
    motion: Turning | Carrying | None
    seed: int
    duration: float | None  # of a still camera whose events have times
    continua: dict[int, Spectrum]  # these two by the sky's component
    light_curves: dict[int, tuple[Vector, Vector]]

    def timed(self, components: Index, steady: Vector) -> Vector:
        """The times of photons that would come at these if their sources were steady."""
        times = steady.copy()
        for number, table in self.light_curves.items():
            times[components == number] = np.interp(steady[components == number], *table)
        return times


def expose(setup: Setup, efficiency: float, block: tuple[int, int]) -> tuple[dict[str, Any], float]:
    """The columns of the block (its number, its events), and the photons that it took.

    `efficiency`, a guess at the events per photon, only sets the size of rounds and bunches.
    """
    number, missing = block
    random, banks = _streams(setup, number + 1)
    rounds, thrown = [], 0.0
    while missing:
        photons = min(math.ceil((missing + 2 * math.sqrt(missing)) / efficiency), _LARGEST_ROUND)
        rows, components, times = _round(setup, photons, random, banks, efficiency)
        # Transport takes the beams in turn; in truth their photons arrive in random order.
        arrival = random.random(len(rows))
        first = np.argsort(arrival)[:missing]
        missing -= len(first)
        thrown += photons if missing else photons * arrival[first[-1]]
        rounds.append((rows[first], components[first], times[first]))
    rows, components, times = (np.concatenate(parts) for parts in zip(*rounds, strict=True))
    return _observed(setup, random, rows, components, times), thrown


def expose_to(
    setup: Setup, efficiency: float, block: tuple[int, float]
) -> tuple[dict[str, Any], float]:
    """The same for a block of so many photons on average."""
    random, banks = _streams(setup, block[0] + 1)
    rows, components, times = _round(setup, random.poisson(block[1]), random, banks, efficiency)
    mixed = random.permutation(len(rows))
    return _observed(setup, random, rows[mixed], components[mixed], times[mixed]), block[1]


def _observed(
    setup: Setup, random: np.random.Generator, rows: Matrix, components: Index, times: Vector
) -> dict[str, Any]:
    columns, clock = _columns(setup.camera, rows), partial(setup.timed, components)
    if len(setup.windows) > 1 or setup.continua:
        lines = np.zeros(setup.beams["component"].max() + 1)
        lines[setup.beams["component"]] = setup.beams["energy"]
        exact = lines[components]
        columns["true_energy"] = np.where(exact > 0, exact, rows[:, TRUE_ENERGY])
    if setup.motion:
        columns |= setup.motion.columns(times, random, clock)
    elif setup.duration:
        columns["time"] = clock(random.uniform(0, setup.duration, len(rows)))
    return columns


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
) -> tuple[Matrix, Index, Vector]:
    """The events of so many photons, with each one's component and time, as if it were steady."""
    counts: Index = random.multinomial(photons, setup.shares)
    if setup.motion:
        efficiency *= _FINER_BUNCHES if setup.continua or setup.light_curves else 1
        beams, counts, times = setup.motion.aimed(
            setup.beams, counts, random, efficiency, setup.timed
        )
    else:
        beams, counts = setup.beams[counts > 0], counts[counts > 0]
        times = np.zeros(len(beams))
    energies = np.repeat(beams["energy"], counts if setup.continua else 0)
    for number, spectrum in setup.continua.items():
        own = np.repeat(beams["component"] == number, counts)
        energies[own] = spectrum.quantile(random.random(np.count_nonzero(own)))
    rows = record_events(make_tables(setup.camera), banks, beams, counts, setup.windows, energies)
    rows = in_order_of_flight(setup.camera, rows)
    beam = rows[:, BEAM_NUMBER].astype(np.intp)
    return rows, beams["component"][beam], times[beam]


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
