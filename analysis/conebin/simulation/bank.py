"""A bank of photons: one float32 row for each quantity, one column for each photon.

Each stage of transport is a loop over a bank, WIDTH photons at a time. The last group runs past
the photons into columns whose weight is 0, which marks a history that is over.
"""

from typing import Any, NamedTuple

import numpy as np

from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple
from conebin.simulation.tables import Tables, features
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import WIDTH, LaneMask, Lanes, bits, load, maximum, permute, store, where

BATCH = 1024  # photons in a bank, which then fits the processor's cache
RANDOM_WORDS = 4 * WIDTH  # in the state of the random numbers

# Rows. The first ones only pass from one stage to the next.
ENDS = 0  # 1 if the photon was absorbed or has escaped
RECOIL_ENERGY = 1
RECOIL_DIRECTION = 2
MISSES = 5  # 1 if the photon is known to be heading past every stack that it could pair with
# A pixel takes four rows: x, y and z of its centre along its stack's axes, and that stack. A hit
# adds its energy, and is empty while that is 0. Where depth is sensed, its z is its mean depth.
STACK, DEPOSITED, HIT_ROWS = 3, 4, 5
PIXEL = 6  # where the photon is
ENERGY = 10
POSITION = 11
DIRECTION = 14
ORIGIN = 17  # the history's column at its launch, plus BATCH times a number of the launcher's
WEIGHT = 18
FIRST = 19  # as many hits follow as an event may have
SECOND = FIRST + HIT_ROWS

# Rows of Banks.launched, which keeps what is true of each history in its first column.
TOWARD_SOURCE, TRUE_ENERGY, BEAM_NUMBER, FIRST_FLIGHT, LAUNCHED_ROWS = 0, 3, 4, 5, 8

# Banks.pools: what a batch sets free, with the column of its history as its ORIGIN.
ELECTRONS, PHOTONS, ABSORBED, STAGED = range(4)
POOL_ROWS = FIRST + 1
_POOL_SIZE = 16 * BATCH  # a batch of pairs, the worst case, starts with 2 electrons for each photon


class Banks(NamedTuple):
    """The working memory of one thread's transport."""

    flying: Matrix
    ended: Matrix
    launched: Matrix
    pools: Matrix
    scratch: Matrix
    random: Index
    packing: Matrix


def make_banks(tables: Tables, seed: np.random.SeedSequence, *, truths: bool = True) -> Banks:
    """Without `truths`, `launched` has no rows."""
    spare = 3 * WIDTH  # a power of two would crowd the cache's sets
    random = _aligned(RANDOM_WORDS // WIDTH, WIDTH).view(np.uint32)
    random[:] = seed.generate_state(RANDOM_WORDS).reshape(random.shape)
    # One more hit gathers the deposits in a pixel until they pass its threshold.
    rows = FIRST + HIT_ROWS * (tables.features.most_hits + 1 if tables.features else 2)
    pool = (_POOL_SIZE if tables.features else 0) + spare
    return Banks(
        flying=_aligned(rows, BATCH + spare),
        ended=_aligned(rows, BATCH + spare),
        launched=_aligned(LAUNCHED_ROWS * truths, BATCH + spare),
        pools=_aligned(4 * POOL_ROWS, pool).reshape(4, -1, pool),
        scratch=_aligned(4, tables.stack_count * WIDTH),
        random=random,
        packing=_PACKING,
    )


def _aligned(rows: int, columns: int) -> Matrix:
    """Zeros whose groups of WIDTH never straddle two cache lines."""
    memory = np.zeros(rows * columns + WIDTH, np.float32)
    start = -memory.ctypes.data // 4 % WIDTH
    return memory[start : start + rows * columns].reshape(rows, columns)


def _packing_table() -> Matrix:
    """For each byte of a mask, its set lanes in order, and in the last column their number."""
    table = np.zeros((257, WIDTH + 1), np.float32)
    for byte in range(256):
        lanes = [lane for lane in range(8) if byte >> lane & 1]
        table[byte, : len(lanes)], table[byte, WIDTH] = lanes, len(lanes)
    table[256, :WIDTH] = np.arange(WIDTH)
    return table


_PACKING = _packing_table()


# Wraps a whole number, since numba compiles a kernel again for each constant that it is given.
variable: Any = np.intp


@inlined
def lane_numbers(banks: Banks) -> Lanes:
    """0, 1, ... WIDTH − 1."""
    return load(banks.packing, 256, 0)


@inlined
def load3(bank: Matrix, row: int, i: int) -> Triple:
    return load(bank, row, i), load(bank, row + 1, i), load(bank, row + 2, i)


@inlined
def store3(bank: Matrix, row: int, i: int, values: Triple) -> None:
    store(bank, row, i, values[0])
    store(bank, row + 1, i, values[1])
    store(bank, row + 2, i, values[2])


@inlined
def pack(
    banks: Banks, bank: Matrix, i: int, chosen: LaneMask, target: Matrix, count: int, rows: int
) -> int:
    """Append the chosen photons of the group at `i` to the `count` in `target`; the new count."""
    mask = bits(chosen)
    if not mask or count + 2 * WIDTH > target.shape[1]:
        return count
    low, high = mask & 255, mask >> 8
    in_low = banks.packing[low, WIDTH]
    lane = lane_numbers(banks)
    from_high = permute(load(banks.packing, high, 0), maximum(lane - in_low, 0.0)) + 8.0
    store(banks.scratch, 0, 0, where(lane < in_low, load(banks.packing, low, 0), from_high))
    for row in range(PIXEL, rows):
        # Loading the order anew keeps LLVM from taking it apart outside the loop, lane by lane.
        store(target, row, count, permute(load(bank, row, i), load(banks.scratch, 0, 0)))
    return count + int(in_low + banks.packing[high, WIDTH])


@kernel
def sift(
    tables: Tables, banks: Banks, bank: Matrix, flying: int, target: Matrix, ended: int
) -> tuple[int, int]:
    """Drop the histories that are over and move those that end; the new sizes of both banks."""
    kept, rows = 0, SECOND + HIT_ROWS if features(tables).plain else len(bank)
    for i in range(0, flying, WIDTH):
        alive, ends = load(bank, WEIGHT, i) > 0.0, load(bank, ENDS, i) > 0.0
        ended = pack(banks, bank, i, alive & ends, target, ended, rows)
        kept = pack(banks, bank, i, alive & ~ends, bank, kept, rows)
    store(bank, WEIGHT, kept, 0.0)
    store(target, WEIGHT, ended, 0.0)
    return kept, ended
