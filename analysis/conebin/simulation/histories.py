"""Weighted histories, from the first collision to a score in a data bin or a recorded event."""

from typing import NamedTuple

import numpy as np

from conebin.grids.data_space import DataSpace, bin_index
from conebin.physics.kinematics import cos_theta
from conebin.simulation.bank import (
    BATCH,
    DEPOSITED,
    ENERGY,
    FIRST,
    ORIGIN,
    RANDOM_WORDS,
    RECOIL_ENERGY,
    SECOND,
    WEIGHT,
    Banks,
    make_banks,
    sift,
    variable,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.forcing import force_collision, force_flight
from conebin.simulation.guide import Guide
from conebin.simulation.recording import EVENT_WEIGHT, band_of, digitise, empty_events, record
from conebin.simulation.scattering import scatter
from conebin.simulation.showers import deposit
from conebin.simulation.strata import Energies, Sources, Strata, launch
from conebin.simulation.tables import Tables, features
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import WIDTH

# Inlined, and with its parameters in a tuple, the compiler can bin many events at once.
_bin_index = inlined(bin_index.py_func)
_NO_SEED = np.random.SeedSequence(0)  # each source brings its own


class Strategy(NamedTuple):
    """How to spend photons."""

    guide: Guide
    energies: Energies
    strata: Strata
    heaviest: float = np.inf  # the most that one history may score


class _Scores(NamedTuple):
    space: tuple[float, ...]
    bins: Index  # of the histories in a batch
    sums: Matrix  # one source's Σw in each band and bin
    weights: Matrix  # the same for every source, in float32
    moments: Matrix  # Σw and Σw² by source and stratum
    events: Matrix  # if there is room for any, they are recorded and nothing is summed


def tally_histories(
    tables: Tables,
    strategy: Strategy,
    space: DataSpace | None,
    sources: Sources,
    counts: Index,
    seeds: Index,
    weights: Matrix,
) -> Matrix:
    """Throw `counts` (source, stratum) of photons, and set `weights` (source, band, bin) to Σw.

    Each source's row of `seeds` starts its random numbers. With no `space`, all events share one
    bin. Returns Σw and Σw² by source and stratum.
    """
    scores = _make_scores(space, weights, counts, empty_events(tables, 0))
    _throw(
        tables, strategy, make_banks(tables, _NO_SEED, truths=False), sources, counts, seeds, scores
    )
    return scores.moments


def record_histories(
    tables: Tables, strategy: Strategy, sources: Sources, counts: Index, seeds: Index
) -> Matrix:
    """The same, with a row for each event in the strategy's windows."""
    events = empty_events(tables, counts.sum())
    scores = _make_scores(None, np.empty((0, 0, 0), np.float32), counts[:0], events)
    events = events[
        : _throw(tables, strategy, make_banks(tables, _NO_SEED), sources, counts, seeds, scores)
    ]
    events[:, EVENT_WEIGHT] = np.minimum(events[:, EVENT_WEIGHT], strategy.heaviest)
    return events


def _make_scores(
    space: DataSpace | None, weights: Matrix, counts: Index, events: Matrix
) -> _Scores:
    bins = np.zeros(BATCH if space else 0, np.int32)
    sums, moments = np.zeros(weights.shape[1:]), np.zeros((*counts.shape, 2))
    return _Scores(tuple((space or DataSpace()).parameters), bins, sums, weights, moments, events)


@kernel
def _throw(
    tables: Tables,
    strategy: Strategy,
    banks: Banks,
    sources: Sources,
    counts: Index,
    seeds: Index,
    scores: _Scores,
) -> int:
    recorded, windows = variable(0), strategy.guide.windows
    for k in range(len(sources)):
        for word in range(RANDOM_WORDS):
            banks.random[word // WIDTH, word % WIDTH] = seeds[k, word]
        number = thrown = 0
        while number < len(strategy.strata):
            flying = variable(0)
            while number < len(strategy.strata) and flying < BATCH:
                stop = min(flying + counts[k, number] - thrown, BATCH)
                if stop > flying:
                    stratum = strategy.strata[number]
                    launch(tables, banks, strategy.energies, sources, k, stratum, flying, stop)
                thrown, flying = thrown + stop - flying, stop
                if thrown == counts[k, number]:
                    number, thrown = number + 1, 0
            ended = _transport(tables, strategy.guide, banks, flying)
            if len(scores.events):
                recorded = record(tables, banks, ended, windows, scores.events, recorded)
            else:
                _score(tables, banks.ended, ended, strategy, scores, k)
        for band in range(len(scores.sums)):
            for index in range(scores.sums.shape[1]):
                scores.weights[k, band, index] = scores.sums[band, index]
                scores.sums[band, index] = 0
    return recorded


@inlined
def _transport(tables: Tables, guide: Guide, banks: Banks, flying: int) -> int:
    """Follow a batch from just after its first collisions; the number of ended histories."""
    ended, deposited = variable(0), features(tables).plain
    while flying:
        if not deposited:
            deposit(tables, banks, banks.flying, flying, variable(RECOIL_ENERGY))
        force_flight(tables, guide, banks, flying)
        force_collision(tables, guide, banks, flying)
        flying, ended = sift(tables, banks, banks.flying, flying, banks.ended, ended)
        scatter(tables, banks.flying, banks.random, flying)
        deposited = False
    deposit(tables, banks, banks.ended, ended, variable(ENERGY))
    digitise(tables, banks, ended)
    return ended


@kernel
def _score(
    tables: Tables, bank: Matrix, count: int, strategy: Strategy, scores: _Scores, source: int
) -> None:
    space, bins, sums, _, moments, _ = scores
    for i in range(min(count, len(bins))):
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
        stratum, total, squares = int(bank[ORIGIN, i]) // BATCH, 0.0, 0.0
        first, last = np.float32(stratum * BATCH), np.float32((stratum + 1) * BATCH)
        while i < count and first <= bank[ORIGIN, i] < last:
            band = band_of(bank, i, features(tables).most_hits, strategy.guide.windows)
            index = bins[i] if len(bins) else 0
            weight = min(np.float64(bank[WEIGHT, i]), strategy.heaviest)
            # Adding 0 costs less than a branch that the processor cannot foresee.
            weight = weight if (band | index) >= 0 else 0.0
            sums[np.uint32(max(band, 0)), np.uint32(max(index, 0))] += weight
            total, squares, i = total + weight, squares + weight * weight, i + 1
        moments[source, stratum, 0] += total
        moments[source, stratum, 1] += squares
