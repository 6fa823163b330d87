"""From the hits of ended histories to recorded events."""

from typing import Any

import numpy as np

from conebin.cameras.camera import Camera
from conebin.events.ordering import order_hits
from conebin.simulation.bank import (
    BATCH,
    DEPOSITED,
    FIRST,
    HIT_ROWS,
    LAUNCHED_ROWS,
    ORIGIN,
    SECOND,
    STACK,
    WEIGHT,
    Banks,
    load3,
    store3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import normal_pair
from conebin.simulation.readout import has_fired, in_order
from conebin.simulation.tables import (
    CELL,
    DEPTH_SIGMA,
    HIGH,
    PER_STEP,
    PLAIN,
    SPACING,
    THRESHOLD,
    VARIANCE,
    Tables,
    centre_of,
    features,
    make_tables,
)
from conebin.simulation.tracing import from_stack
from conebin.support.arrays import Index, Matrix
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
    floor,
    load,
    look_up,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    where,
)

# A recorded event is a row: what Banks.launched has of it, its weight, and its hits.
EVENT_WEIGHT, EVENT_HITS = LAUNCHED_ROWS, LAUNCHED_ROWS + 1


def empty_events(tables: Tables, count: int) -> Matrix:
    return np.empty(
        (count, EVENT_HITS + HIT_ROWS * (tables.features or PLAIN).most_hits), np.float32
    )


@inlined
def _measure_energy(tables: Tables, bank: Matrix, i: int, hit: int, normal: Lanes) -> LaneMask:
    """Add noise to a hit's energy; whether it is still above the threshold."""
    stacks = tables.stacks
    stack, energy = load(bank, hit + STACK, i), load(bank, hit + DEPOSITED, i)
    slope = look_up(stacks, VARIANCE + 1, stack) + energy * look_up(stacks, VARIANCE + 2, stack)
    energy += normal * sqrt(look_up(stacks, VARIANCE, stack) + energy * slope)
    threshold = look_up(stacks, THRESHOLD, stack)
    seen = energy > threshold
    if features(tables).plain:
        seen |= threshold == 0.0
    seen &= has_fired(bank, i, hit)
    store(bank, hit + DEPOSITED, i, where(seen, energy, 0.0))
    return seen


@inlined
def _measure_place(tables: Tables, bank: Matrix, i: int, hit: int, random: Index) -> None:
    """Add noise to a sensed depth, within its layer, and turn the hit to the camera's axes."""
    stacks, stack, (x, y, z) = tables.stacks, load(bank, hit + STACK, i), load3(bank, hit, i)
    sigma = look_up(stacks, DEPTH_SIGMA, stack)
    if bits((sigma > 0.0) & has_fired(bank, i, hit)):
        top = look_up(stacks, HIGH + 2, stack)
        layer = floor((top - z) * look_up(stacks, PER_STEP + 2, stack))
        top -= layer * look_up(stacks, SPACING, stack)
        z += maximum(sigma, 0.0) * normal_pair(random)[0]
        z = maximum(minimum(z, top), top - look_up(stacks, CELL + 2, stack))
    store3(bank, hit, i, from_stack(tables, stack, (x, y, z)))


@inlined
def _put_scatter_first(stacks: Matrix, bank: Matrix, i: int) -> None:
    """By role, then height, then energy."""
    one, other = load(bank, FIRST + STACK, i), load(bank, SECOND + STACK, i)
    rise = load(bank, SECOND + 2, i) - load(bank, FIRST + 2, i)
    weaker = load(bank, SECOND + DEPOSITED, i) < load(bank, FIRST + DEPOSITED, i)
    likelier = (rise > 1e-3) | ((rise > -1e-3) & weaker)
    swap = in_order(stacks, other, one) & (likelier | ~in_order(stacks, one, other))
    for row in range(HIT_ROWS):
        first, second = load(bank, FIRST + row, i), load(bank, SECOND + row, i)
        store(bank, FIRST + row, i, where(swap, second, first))
        store(bank, SECOND + row, i, where(swap, first, second))


@kernel
def digitise(tables: Tables, banks: Banks, count: int) -> None:
    """Measure the hits of the ended histories. Those that are no event weigh 0."""
    bank = banks.ended
    for i in range(0, count, WIDTH):
        hits, noise = spread(0.0), (spread(0.0), spread(0.0))
        for k in range(features(tables).most_hits):
            hit = FIRST + k * HIT_ROWS
            if k > 1 and not bits(has_fired(bank, i, hit)):
                break
            noise = (noise[1], noise[0]) if k % 2 else normal_pair(banks.random)
            hits += where(_measure_energy(tables, bank, i, hit, noise[0]), 1.0, 0.0)
            if not features(tables).plain:
                _measure_place(tables, bank, i, hit, banks.random)
        store(bank, WEIGHT, i, where(hits > 1.0, load(bank, WEIGHT, i), 0.0))
        if tables.fixed_order:
            _put_scatter_first(tables.stacks, bank, i)


@inlined
def band_of(bank: Matrix, k: int, most_hits: int, windows: Matrix) -> int:
    """The first window that holds the energy of one digitised history; −1 if it is no event."""
    if bank[WEIGHT, k] > 0:
        energy = bank[FIRST + DEPOSITED, k] + bank[SECOND + DEPOSITED, k]
        for hit in range(2, most_hits):
            energy += bank[FIRST + HIT_ROWS * hit + DEPOSITED, k]
        for band in range(len(windows)):
            if windows[band, 0] <= energy <= windows[band, 1]:
                return band
    return -1


@kernel
def record(
    tables: Tables, banks: Banks, count: int, windows: Matrix, events: Matrix, recorded: int
) -> int:
    """Append the digitised histories inside the windows to `events`; their new number."""
    for k in range(count):
        if band_of(banks.ended, k, features(tables).most_hits, windows) >= 0:
            column = int(banks.ended[ORIGIN, k]) % BATCH
            for row in range(LAUNCHED_ROWS):
                events[recorded, row] = banks.launched[row, column]
            for row in range(events.shape[1] - EVENT_WEIGHT):
                events[recorded, EVENT_WEIGHT + row] = banks.ended[WEIGHT + row, k]
            recorded += 1
    return recorded


def in_order_of_flight(camera: Camera, events: Matrix) -> Matrix:
    """The events with their hits in the order that the camera would give them, empty ones last.

    Those that no order makes an event of are left out.
    """
    if make_tables(camera).fixed_order:
        return events
    hits = events[:, EVENT_HITS:].reshape(len(events), camera.most_hits, HIT_ROWS)
    fired = hits[:, :, DEPOSITED] > 0
    counts, listed = fired.sum(axis=1), hits[fired]
    offsets = np.append(0, np.cumsum(counts))
    order = order_hits(listed[:, :3] + centre_of(camera), listed[:, DEPOSITED], offsets, camera)
    hits[:] = 0
    hits[np.arange(camera.most_hits) < counts[:, None]] = listed[order.rows]
    return events[order.codes == 0] if order.codes.any() else events


def hit_columns(camera: Camera, events: Matrix) -> dict[str, Any]:
    """The variables of an event table that a camera measures. E₂ sums all hits but the first."""
    columns, energies = {}, events[:, EVENT_HITS + DEPOSITED :: HIT_ROWS]
    for label, hit in (("1", EVENT_HITS), ("2", EVENT_HITS + HIT_ROWS)):
        for axis, middle in enumerate(centre_of(camera).tolist()):
            columns["xyz"[axis] + label] = events[:, hit + axis] + middle
    columns |= {"e1": energies[:, 0].copy(), "e2": energies[:, 1:].sum(axis=1)}
    if camera.most_hits > 2:
        columns["hits"] = np.count_nonzero(energies, axis=1).astype(np.int16)
    return columns
