"""Weighted histories, from the first collision to a score in a data bin."""

from typing import NamedTuple

import numpy as np

from conebin.grids.data_space import DataSpace, bin_index
from conebin.physics.kinematics import cos_theta
from conebin.simulation.bank import (
    BATCH,
    DEPOSITED,
    DIRECTION,
    ENERGY,
    FIRST,
    ORIGIN,
    RANDOM_WORDS,
    RECOIL_DIRECTION,
    RECOIL_ENERGY,
    SECOND,
    WEIGHT,
    Banks,
    make_banks,
    sift,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.electrons import deposit
from conebin.simulation.forcing import force_collision, force_flight
from conebin.simulation.guide import Guide
from conebin.simulation.patches import Patches
from conebin.simulation.readout import band_of, digitise
from conebin.simulation.scattering import scatter
from conebin.simulation.strata import Strata, launch
from conebin.simulation.tables import Tables
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH

# Inlined, and with its parameters in a tuple, the compiler can bin many events at once.
_bin_index = inlined(bin_index.py_func)


class Strategy(NamedTuple):
    """How to spend photons."""

    guide: Guide
    attenuations: Vector  # the stacks' at the line, per mm
    strata: Strata
    heaviest: float = np.inf  # the most that one history may score


class _Scores(NamedTuple):
    space: tuple[float, ...]
    bins: Index  # of the histories in a batch
    sums: Matrix  # one patch's Σw in each band and bin
    weights: Matrix  # the same for every patch, in float32
    moments: Matrix  # Σw and Σw² by patch and stratum


def run_histories(
    tables: Tables,
    strategy: Strategy,
    space: DataSpace,
    patches: Patches,
    counts: Index,
    seeds: Index,
    weights: Matrix,
) -> Matrix:
    """Throw `counts` (patch, stratum) of photons, and set `weights` (patch, band, bin) to Σw.

    Each patch's row of `seeds` starts its random numbers. Returns Σw and Σw² by patch and stratum.
    """
    bins, sums = np.empty(BATCH, np.int32), np.zeros(weights.shape[1:])
    scores = _Scores(tuple(space.parameters), bins, sums, weights, np.zeros((*counts.shape, 2)))
    banks = make_banks(tables.stack_count, np.random.SeedSequence(0))
    _throw(tables, strategy, banks, patches, counts, seeds, scores)
    return scores.moments


@kernel
def _throw(
    tables: Tables,
    strategy: Strategy,
    banks: Banks,
    patches: Patches,
    counts: Index,
    seeds: Index,
    scores: _Scores,
) -> None:
    for k in range(len(patches)):
        for word in range(RANDOM_WORDS):
            banks.random[word // WIDTH, word % WIDTH] = seeds[k, word]
        number = thrown = 0
        while number < len(strategy.strata):
            flying = 0
            while number < len(strategy.strata) and flying < BATCH:
                stop = min(flying + counts[k, number] - thrown, BATCH)
                stratum, line = strategy.strata[number], strategy.guide.line
                launch(
                    tables, banks, line, strategy.attenuations, patches[k], stratum, flying, stop
                )
                thrown, flying = thrown + stop - flying, stop
                if thrown == counts[k, number]:
                    number, thrown = number + 1, 0
            ended = _transport(tables, strategy.guide, banks, flying)
            _score(banks.ended, ended, strategy, scores, k)
        for band in range(len(scores.sums)):
            for index in range(scores.sums.shape[1]):
                scores.weights[k, band, index], scores.sums[band, index] = (
                    scores.sums[band, index],
                    0,
                )


@inlined
def _transport(tables: Tables, guide: Guide, banks: Banks, flying: int) -> int:
    """Follow a batch from just after its first collisions; the number of ended histories."""
    ended, deposited = 0, not tables.electron_range
    while flying:
        if not deposited:
            deposit(tables, banks.flying, flying, RECOIL_ENERGY, RECOIL_DIRECTION)
        force_flight(tables, guide, banks, flying)
        force_collision(tables, guide, banks, flying)
        flying, ended = sift(banks, flying, ended)
        scatter(tables, banks, flying)
        deposited = False
    deposit(tables, banks.ended, ended, ENERGY, DIRECTION)
    digitise(tables, banks, ended)
    return ended


@kernel
def _score(bank: Matrix, count: int, strategy: Strategy, scores: _Scores, patch: int) -> None:
    space, bins, sums, _, moments = scores
    for i in range(count):
        bins[i] = _bin_index(
            space,
            np.float64(bank[FIRST, i] - bank[SECOND, i]),
            np.float64(bank[FIRST + 1, i] - bank[SECOND + 1, i]),
            np.float64(bank[FIRST + 2, i] - bank[SECOND + 2, i]),
            cos_theta(
                np.float64(bank[FIRST + DEPOSITED, i]), np.float64(bank[SECOND + DEPOSITED, i])
            ),
        )
    i = 0
    while i < count:
        # Histories come in runs of one stratum, whose sums stay in registers.
        stratum, total, squares = bank[ORIGIN, i], 0.0, 0.0
        while i < count and bank[ORIGIN, i] == stratum:
            band = band_of(bank, i, strategy.guide.windows)
            weight = min(np.float64(bank[WEIGHT, i]), strategy.heaviest)
            # Adding 0 costs less than a branch that the processor cannot foresee.
            weight = weight if (band | bins[i]) >= 0 else 0.0
            sums[np.uint32(max(band, 0)), np.uint32(max(bins[i], 0))] += weight
            total, squares, i = total + weight, squares + weight * weight, i + 1
        moments[patch, int(stratum), 0] += total
        moments[patch, int(stratum), 1] += squares
