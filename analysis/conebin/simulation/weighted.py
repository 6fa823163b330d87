"""Weighted transport: forced histories, tallied in the data bins of a response.

Each history scores once at most, so (Σw)²/Σw² is a true count of effective events.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from conebin.arrays import Index, Matrix, Vector
from conebin.binning.data_space import DataSpace, bin_index
from conebin.binning.grid import ImageGrid
from conebin.binning.settings import Binning
from conebin.cameras.camera import Camera
from conebin.errors import InputError
from conebin.physics.compton import klein_nishina
from conebin.physics.kinematics import cos_theta
from conebin.simulation.bank import (
    BATCH,
    DEPOSITED,
    DIRECTION,
    ENERGY,
    FIRST,
    ORIGIN,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    SECOND,
    WEIGHT,
    Banks,
    make_banks,
    reseed,
    sift,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.electrons import deposit
from conebin.simulation.forcing import force_collision, force_flight
from conebin.simulation.guide import Guide, make_guide
from conebin.simulation.patches import Patches, make_patches, pixel_patches
from conebin.simulation.readout import band_of, digitise
from conebin.simulation.scattering import draw_angles, scatter
from conebin.simulation.strata import Strata, launch, make_strata
from conebin.simulation.tables import Tables, make_tables, require_line

_PILOT_PHOTONS = 200_000
_DEFENSIVE_SHARE = 0.03  # of the photons, spread over all strata whatever the pilot found
_CUTOFF = 0.4  # of the typical weight


@dataclass(frozen=True)
class Tally:
    """weights / exposure is the effective area in cm² of each (pixel, band, bin).

    `total` and `squares` are each pixel's Σw and Σw² inside the bins; `exposure` is in photons/cm².
    """

    weights: Matrix
    squares: Vector
    total: Vector
    exposure: Vector


class _Plan(NamedTuple):
    """How to spend photons. The strata's weights allow for their shares and for `scale`."""

    guide: Guide
    attenuations: Vector
    strata: Strata
    shares: Vector
    scale: float  # cm² for each unit of weight


def tally_pixels(
    camera: Camera,
    line: float,
    windows: ArrayLike,
    binning: Binning,
    pixels: ArrayLike,
    photons: int,
    seed_sequence: np.random.SeedSequence,
) -> Tally:
    """Throw `photons` of `line` keV from each of these flat pixels, evenly over its solid angle.

    An event counts in the first of the (bands, 2) `windows` that holds its energy. A pixel's result
    depends on the seed and its own index alone. Weights are near 1.
    """
    require_line(line)
    bands = tuple(map(tuple, np.reshape(windows, (-1, 2)).tolist()))
    grid, space, pixels = binning.grid, binning.space, np.asarray(pixels)
    tables, plan = make_tables(camera), _plan(camera, float(line), bands, grid, space)
    patches = pixel_patches(grid.rotation, grid.alpha_edges, grid.delta_edges, pixels)
    banks = make_banks(tables.count, seed_sequence)
    weights = np.empty((len(pixels), len(bands), space.bins), np.float32)
    total, squares = np.empty((2, len(pixels)))
    for k, pixel in enumerate(pixels.tolist()):
        seed = np.random.SeedSequence(
            seed_sequence.entropy, spawn_key=(*seed_sequence.spawn_key, pixel)
        )
        reseed(banks, seed)
        # Each stratum gets its share of the photons, rounded up or down at random.
        ends = np.cumsum(plan.shares)[:-1] * photons + np.random.default_rng(seed).random()
        counts = np.diff(ends.astype(np.int64), prepend=0, append=int(photons))
        weights[k], moments = _run(
            tables, plan, banks, patches[k : k + 1], counts, space, len(bands)
        )
        total[k], squares[k] = moments.sum(axis=0)
    return Tally(weights, squares, total, np.full(len(pixels), photons / plan.scale))


def no_events_error(camera: Camera, line: float) -> InputError:
    return InputError(
        f"The camera {camera.name!r} records no event at {line:g} keV inside the data bins. "
        "Check its thresholds and that the scatterer lies above the absorber (it looks along "
        "+z), or choose another --line or --binning."
    )


@lru_cache(maxsize=32)
def _plan(camera: Camera, line: float, bands: tuple, grid: ImageGrid, space: DataSpace) -> _Plan:
    """Find from a short run with a fixed seed how best to share photons among the strata."""
    tables, strata = make_tables(camera), make_strata(camera, line)
    attenuations = np.array([each.substance.attenuation(line).total for each in camera.layers])
    areas = strata["weight"].copy()
    strata["weight"] = 1
    plan = _Plan(make_guide(camera, line, np.array(bands)), attenuations, strata, areas, 1.0)
    field = make_patches(grid.rotation, grid.alpha_edges[[0, -1]], grid.delta_edges[[0, -1]])
    counts = np.full(len(strata), max(200, _PILOT_PHOTONS // len(strata)))
    banks = make_banks(tables.count, np.random.SeedSequence(0))
    coarse = DataSpace((1, 1, 1), space.w_limit, space.cos_theta_range)
    moments = _run(tables, plan, banks, field, counts, coarse, len(bands))[1] / counts[0]
    mean, root_mean_square = areas * moments[:, 0], areas * np.sqrt(moments[:, 1])
    if not mean.any():
        raise no_events_error(camera, line)
    defensive = (areas / areas.sum() + 1 / len(strata)) / 2
    shares = root_mean_square / root_mean_square.sum()
    shares += _DEFENSIVE_SHARE * (defensive - shares)
    scale = float(np.sum(root_mean_square**2 / shares) / mean.sum())
    strata["weight"] = areas / shares / scale
    scatters = areas * klein_nishina(line, strata["cosine"] @ [1, 0.5])
    first_scatter = float(np.sum(shares * root_mean_square / scatters))
    guide = plan.guide._replace(first_scatter=first_scatter, cutoff=_CUTOFF)
    return _Plan(guide, attenuations, strata, shares, scale)


def _run(
    tables: Tables,
    plan: _Plan,
    banks: Banks,
    patch: Patches,
    counts: Index,
    space: DataSpace,
    bands: int,
) -> tuple[Matrix, Matrix]:
    """Σw in each (band, bin), and each stratum's Σw and Σw²."""
    weights, moments = np.zeros((bands, space.bins)), np.zeros((len(counts), 2))
    _throw(tables, plan, banks, patch, counts, space.parameters, weights, moments)
    return weights, moments


@inlined
def _transport(tables: Tables, guide: Guide, banks: Banks, flying: int) -> int:
    """Follow a batch from its first collisions to its end; the number of ended histories."""
    ended = 0
    if tables.electron_range:
        flying, ended = sift(banks, flying, ended)
    while flying:
        scatter(tables, banks, flying)
        deposit(tables, banks.flying, flying, RECOIL_ENERGY, RECOIL_DIRECTION)
        force_flight(tables, guide, banks, flying)
        force_collision(tables, guide, banks, flying)
        flying, ended = sift(banks, flying, ended)
        draw_angles(tables, banks, flying)
    deposit(tables, banks.ended, ended, ENERGY, DIRECTION)
    digitise(tables, banks, ended)
    return ended


@kernel
def _score(
    bank: Matrix, count: int, windows: Matrix, space: Vector, weights: Matrix, moments: Matrix
) -> None:
    for i in range(count):
        band = band_of(bank, i, windows)
        if band < 0:
            continue
        index = bin_index(
            space,
            np.float64(bank[FIRST, i] - bank[SECOND, i]),
            np.float64(bank[FIRST + 1, i] - bank[SECOND + 1, i]),
            np.float64(bank[FIRST + 2, i] - bank[SECOND + 2, i]),
            cos_theta(
                np.float64(bank[FIRST + DEPOSITED, i]), np.float64(bank[SECOND + DEPOSITED, i])
            ),
        )
        if index >= 0:
            weight, stratum = np.float64(bank[WEIGHT, i]), int(bank[ORIGIN, i])
            weights[band, index] += weight
            moments[stratum, 0] += weight
            moments[stratum, 1] += weight * weight


@kernel
def _throw(
    tables: Tables,
    plan: _Plan,
    banks: Banks,
    patch: Patches,
    counts: Index,
    space: Vector,
    weights: Matrix,
    moments: Matrix,
) -> None:
    guide, number, thrown = plan.guide, 0, 0
    while number < len(counts):
        flying = 0
        while number < len(counts) and flying < BATCH:
            stop = min(flying + counts[number] - thrown, BATCH)
            launch(
                tables,
                banks,
                guide.line,
                plan.attenuations,
                patch,
                plan.strata,
                number,
                flying,
                stop,
            )
            thrown, flying = thrown + stop - flying, stop
            if thrown == counts[number]:
                number, thrown = number + 1, 0
        ended = _transport(tables, guide, banks, flying)
        _score(banks.ended, ended, guide.windows, space, weights, moments)
