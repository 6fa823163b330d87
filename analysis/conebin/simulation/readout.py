"""From deposits of energy to the hits of a history.

An event is two or more pixels of one head that fire, among them a scatterer and an absorber. A
pixel fires above its threshold, and one more than the camera's `most_hits` ends the history. The
first pixel to fire decides the head, and the other heads are then passive.
"""

from conebin.simulation.bank import (
    DEPOSITED,
    FIRST,
    HIT_ROWS,
    PIXEL,
    SECOND,
    STACK,
    WEIGHT,
    load3,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import Triple
from conebin.simulation.tables import (
    ABSORBS,
    CELL,
    DEPTH_SIGMA,
    HEAD,
    NEVER,
    SCATTERS,
    THRESHOLD,
    Tables,
    features,
)
from conebin.support.arrays import Matrix
from conebin.support.lanes import WIDTH, LaneMask, Lanes, load, look_up, store, where

_SAME_CENTRE = 3e-3  # mm


@inlined
def hit_rows(tables: Tables) -> range:
    return range(FIRST, FIRST + HIT_ROWS * features(tables).most_hits, HIT_ROWS)


@inlined
def has_fired(bank: Matrix, i: int, hit: int) -> LaneMask:
    return load(bank, hit + DEPOSITED, i) > 0.0


@inlined
def has_hits(bank: Matrix, i: int, count: int) -> LaneMask:
    return has_fired(bank, i, FIRST + HIT_ROWS * (count - 1))


@inlined
def in_order(stacks: Matrix, one: Lanes, other: Lanes) -> LaneMask:
    """Whether a scatter in one stack and an absorption in the other make an event."""
    return look_up(stacks, SCATTERS, one) * look_up(stacks, ABSORBS, other) > 0.0


@inlined
def threshold_of(tables: Tables, bank: Matrix, i: int, stack: Lanes) -> Lanes:
    """NEVER for a stack that cannot fire in this history."""
    threshold = look_up(tables.stacks, THRESHOLD, stack)
    if not features(tables).several_heads:
        return threshold
    head = look_up(tables.stacks, HEAD, load(bank, FIRST + STACK, i))
    foreign = has_fired(bank, i, FIRST) & ~(look_up(tables.stacks, HEAD, stack) == head)
    return where(foreign, NEVER, threshold)


@inlined
def has_room(tables: Tables, bank: Matrix, i: int, stack: Lanes) -> LaneMask:
    """Whether one more hit, in this stack, can be part of an event."""
    joins = threshold_of(tables, bank, i, stack) < NEVER
    if features(tables).most_hits == 2:
        first = load(bank, FIRST + STACK, i)
        pairs = in_order(tables.stacks, first, stack) | in_order(tables.stacks, stack, first)
        joins = joins & pairs if features(tables).several_heads else pairs
    return ~has_hits(bank, i, features(tables).most_hits) & (joins | ~has_fired(bank, i, FIRST))


@inlined
def is_hit(tables: Tables, bank: Matrix, i: int, hit: int, pixel: Triple, stack: Lanes) -> LaneMask:
    x, y, z = load3(bank, hit, i)
    if features(tables).plain:
        apart = abs(x - pixel[0]) + abs(y - pixel[1]) + abs(z - pixel[2])
        return (apart < _SAME_CENTRE) & has_fired(bank, i, hit)
    same = (abs(x - pixel[0]) + abs(y - pixel[1]) < _SAME_CENTRE) & has_fired(bank, i, hit)
    same &= 2.0 * abs(z - pixel[2]) < look_up(tables.stacks, CELL + 2, stack)
    return same & (load(bank, hit + STACK, i) == stack)


@inlined
def is_stray(tables: Tables, bank: Matrix, i: int, pixel: Triple, stack: Lanes) -> LaneMask:
    """Whether energy left in this pixel can be no part of an event."""
    stray = ~has_room(tables, bank, i, stack)
    for hit in hit_rows(tables):
        stray &= ~is_hit(tables, bank, i, hit, pixel, stack)
    return stray


@inlined
def start_hits(
    tables: Tables, bank: Matrix, i: int, pixel: Triple, stack: Lanes, energy: Lanes
) -> None:
    """Clear the hits, and deposit a history's first energy."""
    clear_hits(tables, bank, i)
    store3(bank, FIRST, i, pixel)
    store(bank, FIRST + STACK, i, stack)
    fires = energy > look_up(tables.stacks, THRESHOLD, stack)
    store(bank, FIRST + DEPOSITED, i, where(fires, energy, 0.0))


@inlined
def clear_hits(tables: Tables, bank: Matrix, i: int) -> None:
    for hit in range(FIRST, SECOND + 1 if features(tables).plain else len(bank), HIT_ROWS):
        store(bank, hit + DEPOSITED, i, 0.0)


@inlined
def _add(
    bank: Matrix, i: int, hit: int, chosen: LaneMask, pixel: Triple, stack: Lanes, energy: Lanes
) -> None:
    for axis in range(3):
        store(bank, hit + axis, i, where(chosen, pixel[axis], load(bank, hit + axis, i)))
    store(bank, hit + STACK, i, where(chosen, stack, load(bank, hit + STACK, i)))
    store(bank, hit + DEPOSITED, i, load(bank, hit + DEPOSITED, i) + where(chosen, energy, 0.0))


@kernel
def credit_on_the_spot(tables: Tables, bank: Matrix, count: int, energy_row: int) -> None:
    """In a plain camera, deposit these energies where the photons are."""
    for i in range(0, count, WIDTH):
        pixel, stack = load3(bank, PIXEL, i), load(bank, PIXEL + STACK, i)
        energy = load(bank, energy_row, i)
        in_first = is_hit(tables, bank, i, FIRST, pixel, stack)
        in_second = is_hit(tables, bank, i, SECOND, pixel, stack)
        fires = ~(in_first | in_second) & (energy > look_up(tables.stacks, THRESHOLD, stack))
        lost = fires & ~has_room(tables, bank, i, stack)
        earlier = has_fired(bank, i, FIRST)
        store(bank, WEIGHT, i, where(lost, 0.0, load(bank, WEIGHT, i)))
        _add(bank, i, FIRST, in_first | (fires & ~earlier), pixel, stack, energy)
        _add(bank, i, SECOND, in_second | (fires & earlier), pixel, stack, energy)


@inlined
def _holds(bank: Matrix, k: int, hit: int, pixel: Triple, stack: int, thickness: float) -> bool:
    across = abs(bank[hit, k] - pixel[0]) + abs(bank[hit + 1, k] - pixel[1])
    level = 2 * abs(bank[hit + 2, k] - pixel[2]) < thickness
    return (across < _SAME_CENTRE) & level & (bank[hit + STACK, k] == stack)


@inlined
def credit(
    tables: Tables, bank: Matrix, k: int, pixel: Triple, stack: int, energy: float, depth: float
) -> None:
    """Deposit energy in one pixel for the history in column `k`, at `depth` above its middle."""
    stacks, faint = tables.stacks, len(bank) - HIT_ROWS
    threshold, thickness = stacks[THRESHOLD, stack], stacks[CELL + 2, stack]
    first = int(bank[FIRST + STACK, k]) if bank[FIRST + DEPOSITED, k] > 0 else -1
    if threshold > NEVER / 2 or (first >= 0 and stacks[HEAD, first] != stacks[HEAD, stack]):
        return
    hit = FIRST
    while hit < faint and bank[hit + DEPOSITED, k] > 0:
        if _holds(bank, k, hit, pixel, stack, thickness):
            break
        hit += HIT_ROWS
    new = hit == faint or bank[hit + DEPOSITED, k] == 0
    row = faint if new else hit
    if new and not (bank[row + DEPOSITED, k] > 0 and _holds(bank, k, row, pixel, stack, thickness)):
        bank[row, k], bank[row + 1, k], bank[row + 2, k] = pixel
        bank[row + STACK, k], bank[row + DEPOSITED, k] = stack, 0
    bank[row + DEPOSITED, k] += energy
    if stacks[DEPTH_SIGMA, stack] >= 0:
        z = pixel[2] + min(max(depth, -0.499 * thickness), 0.499 * thickness)
        bank[row + 2, k] += (z - bank[row + 2, k]) * energy / bank[row + DEPOSITED, k]
    if new and bank[faint + DEPOSITED, k] > threshold:
        if hit == faint or (
            features(tables).most_hits == 2 and first >= 0 and not _pair(stacks, first, stack)
        ):
            bank[WEIGHT, k] = 0
        else:
            for part in range(HIT_ROWS):
                bank[hit + part, k] = bank[faint + part, k]
            bank[faint + DEPOSITED, k] = 0


@inlined
def _pair(stacks: Matrix, one: int, other: int) -> bool:
    forward = stacks[SCATTERS, one] * stacks[ABSORBS, other]
    return forward + stacks[SCATTERS, other] * stacks[ABSORBS, one] > 0
