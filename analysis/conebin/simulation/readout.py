"""From deposits of energy to recorded events.

An event is two pixels that fire, a scatterer and an absorber. A deposit below the threshold does
not fire a pixel, and a third pixel that fires ends the history.
"""

from conebin.simulation.bank import (
    DEPOSITED,
    FIRST,
    PIXEL,
    SECOND,
    STACK,
    WEIGHT,
    Banks,
    load3,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple, normal_pair
from conebin.simulation.tables import ABSORBS, SCATTERS, THRESHOLD, VARIANCE, Tables
from conebin.simulation.tracing import same_pixel
from conebin.support.arrays import Matrix
from conebin.support.lanes import WIDTH, LaneMask, Lanes, load, look_up, sqrt, store, where


@inlined
def in_order(stacks: Matrix, one: Lanes, other: Lanes) -> LaneMask:
    """Whether a scatter in one stack and an absorption in the other make an event."""
    return look_up(stacks, SCATTERS, one) * look_up(stacks, ABSORBS, other) > 0.0


@inlined
def can_pair(stacks: Matrix, one: Lanes, other: Lanes) -> LaneMask:
    return in_order(stacks, one, other) | in_order(stacks, other, one)


@inlined
def has_fired(bank: Matrix, i: int, hit: int) -> LaneMask:
    return load(bank, hit + DEPOSITED, i) > 0.0


@inlined
def is_hit(bank: Matrix, i: int, hit: int, pixel: Triple) -> LaneMask:
    return has_fired(bank, i, hit) & same_pixel(load3(bank, hit, i), pixel)


@inlined
def is_stray(stacks: Matrix, bank: Matrix, i: int, pixel: Triple, stack: Lanes) -> LaneMask:
    """Whether the history is lost if this pixel fires."""
    new = ~(is_hit(bank, i, FIRST, pixel) | is_hit(bank, i, SECOND, pixel))
    unpaired = has_fired(bank, i, FIRST) & ~can_pair(stacks, load(bank, FIRST + STACK, i), stack)
    return new & (has_fired(bank, i, SECOND) | unpaired)


@inlined
def _add(
    bank: Matrix, i: int, hit: int, chosen: LaneMask, pixel: Triple, stack: Lanes, energy: Lanes
) -> None:
    for axis in range(3):
        store(bank, hit + axis, i, where(chosen, pixel[axis], load(bank, hit + axis, i)))
    store(bank, hit + STACK, i, where(chosen, stack, load(bank, hit + STACK, i)))
    store(bank, hit + DEPOSITED, i, load(bank, hit + DEPOSITED, i) + where(chosen, energy, 0.0))


@inlined
def credit(
    stacks: Matrix, bank: Matrix, i: int, pixel: Triple, stack: Lanes, energy: Lanes
) -> None:
    """Deposit energy in a pixel."""
    in_first, in_second = is_hit(bank, i, FIRST, pixel), is_hit(bank, i, SECOND, pixel)
    fires = ~(in_first | in_second) & (energy > look_up(stacks, THRESHOLD, stack))
    lost = fires & is_stray(stacks, bank, i, pixel, stack)
    earlier = has_fired(bank, i, FIRST)
    store(bank, WEIGHT, i, where(lost, 0.0, load(bank, WEIGHT, i)))
    _add(bank, i, FIRST, in_first | (fires & ~earlier), pixel, stack, energy)
    _add(bank, i, SECOND, in_second | (fires & earlier), pixel, stack, energy)


@inlined
def start_hits(
    stacks: Matrix, bank: Matrix, i: int, pixel: Triple, stack: Lanes, energy: Lanes
) -> None:
    """Clear the hits, and deposit a history's first energy."""
    store3(bank, FIRST, i, pixel)
    store(bank, FIRST + STACK, i, stack)
    store(
        bank, FIRST + DEPOSITED, i, where(energy > look_up(stacks, THRESHOLD, stack), energy, 0.0)
    )
    store(bank, SECOND + DEPOSITED, i, 0.0)


@kernel
def deposit_on_the_spot(tables: Tables, bank: Matrix, count: int, energy_row: int) -> None:
    for i in range(0, count, WIDTH):
        pixel, stack = load3(bank, PIXEL, i), load(bank, PIXEL + STACK, i)
        credit(tables.stacks, bank, i, pixel, stack, load(bank, energy_row, i))


@inlined
def _measure(stacks: Matrix, bank: Matrix, i: int, hit: int, normal: Lanes) -> LaneMask:
    """Add noise to a hit's energy; whether it is still above the threshold, if there is one."""
    stack, energy = load(bank, hit + STACK, i), load(bank, hit + DEPOSITED, i)
    slope = look_up(stacks, VARIANCE + 1, stack) + energy * look_up(stacks, VARIANCE + 2, stack)
    energy += normal * sqrt(look_up(stacks, VARIANCE, stack) + energy * slope)
    store(bank, hit + DEPOSITED, i, energy)
    threshold = look_up(stacks, THRESHOLD, stack)
    return (energy > threshold) | (threshold == 0.0)


@kernel
def digitise(tables: Tables, banks: Banks, count: int) -> None:
    """Measure the ended histories and put the scatter first. Those that are no event weigh 0."""
    stacks, bank = tables.stacks, banks.ended
    for i in range(0, count, WIDTH):
        recorded = has_fired(bank, i, SECOND)
        noise = normal_pair(banks.random)
        recorded &= _measure(stacks, bank, i, FIRST, noise[0])
        recorded &= _measure(stacks, bank, i, SECOND, noise[1])
        store(bank, WEIGHT, i, where(recorded, load(bank, WEIGHT, i), 0.0))

        # The camera cannot know which came first. It goes by role, then height, then energy.
        one, other = load(bank, FIRST + STACK, i), load(bank, SECOND + STACK, i)
        rise = load(bank, SECOND + 2, i) - load(bank, FIRST + 2, i)
        weaker = load(bank, SECOND + DEPOSITED, i) < load(bank, FIRST + DEPOSITED, i)
        likelier = (rise > 1e-3) | ((rise > -1e-3) & weaker)
        swap = in_order(stacks, other, one) & (likelier | ~in_order(stacks, one, other))
        for row in range(DEPOSITED + 1):
            first, second = load(bank, FIRST + row, i), load(bank, SECOND + row, i)
            store(bank, FIRST + row, i, where(swap, second, first))
            store(bank, SECOND + row, i, where(swap, first, second))


@inlined
def band_of(bank: Matrix, i: int, windows: Matrix) -> int:
    """The first window that holds the energy of one digitised history; −1 if it is no event."""
    if bank[WEIGHT, i] > 0:
        energy = bank[FIRST + DEPOSITED, i] + bank[SECOND + DEPOSITED, i]
        for band in range(len(windows)):
            if windows[band, 0] <= energy <= windows[band, 1]:
                return band
    return -1
