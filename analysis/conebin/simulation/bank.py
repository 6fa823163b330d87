"""A bank of photons: one float32 row for each quantity, one column for each photon.

Each stage of transport is a loop over a bank, WIDTH photons at a time. The last group runs past
the photons into columns whose weight is 0, which marks a history that is over.
"""

from typing import NamedTuple

import numpy as np

from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
    load,
    maximum,
    permute,
    store,
    where,
)

BATCH = 1024  # photons in a bank, which then fits the processor's cache
RANDOM_WORDS = 4 * WIDTH  # in the state of the random numbers

# Rows. A pixel takes four: x, y and z of its centre, and its stack. A hit adds its energy.
STACK, DEPOSITED = 3, 4
FIRST, SECOND = 0, 5  # the hits; one is empty while its energy is 0
WEIGHT = 10
ORIGIN = 11  # a number that the launcher gave the history
PIXEL = 12  # where the photon is
ENERGY = 16
POSITION = 17
DIRECTION = 20
CARRIED_ROWS = 23  # the rows from here on only pass from one stage to the next
ENDS = 23  # 1 if the photon was absorbed or has escaped
RECOIL_ENERGY = 24
RECOIL_DIRECTION = 25
MISSES = 28  # 1 if the photon is known to be heading past every stack that it could pair with
ROWS = 29


class Banks(NamedTuple):
    """The working memory of one thread's transport."""

    flying: Matrix
    ended: Matrix
    scratch: Matrix
    random: Index
    packing: Matrix


def make_banks(stacks: int, seed: np.random.SeedSequence) -> Banks:
    columns = BATCH + 3 * WIDTH  # not a power of two, which would crowd the cache's sets
    random = _aligned(RANDOM_WORDS // WIDTH, WIDTH).view(np.uint32)
    random[:] = seed.generate_state(RANDOM_WORDS).reshape(random.shape)
    return Banks(
        flying=_aligned(ROWS, columns),
        ended=_aligned(ROWS, columns),
        scratch=_aligned(4, stacks * WIDTH),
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
def _pack(banks: Banks, i: int, chosen: LaneMask, target: Matrix, count: int) -> int:
    """Append the chosen photons of the group at `i` to the `count` in `target`; the new count."""
    mask = bits(chosen)
    if not mask:
        return count
    low, high = mask & 255, mask >> 8
    in_low = banks.packing[low, WIDTH]
    lane = lane_numbers(banks)
    from_high = permute(load(banks.packing, high, 0), maximum(lane - in_low, 0.0)) + 8.0
    store(banks.scratch, 0, 0, where(lane < in_low, load(banks.packing, low, 0), from_high))
    for row in range(CARRIED_ROWS):
        # Loading the order anew keeps LLVM from taking it apart outside the loop, lane by lane.
        store(target, row, count, permute(load(banks.flying, row, i), load(banks.scratch, 0, 0)))
    return count + int(in_low + banks.packing[high, WIDTH])


@kernel
def sift(banks: Banks, flying: int, ended: int) -> tuple[int, int]:
    """Drop the histories that are over and move those that end; the new sizes of both banks."""
    bank, kept = banks.flying, 0
    for i in range(0, flying, WIDTH):
        alive, ends = load(bank, WEIGHT, i) > 0.0, load(bank, ENDS, i) > 0.0
        ended = _pack(banks, i, alive & ends, banks.ended, ended)
        kept = _pack(banks, i, alive & ~ends, bank, kept)
    store(bank, WEIGHT, kept, 0.0)
    store(banks.ended, WEIGHT, ended, 0.0)
    return kept, ended
