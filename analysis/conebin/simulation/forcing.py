"""Forced flights and collisions: the steps in which weighted transport differs from analog."""

from conebin.simulation.bank import (
    DEPOSITED,
    DIRECTION,
    ENDS,
    ENERGY,
    FIRST,
    MISSES,
    PIXEL,
    POSITION,
    SECOND,
    STACK,
    WEIGHT,
    Banks,
    load3,
)
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.guide import LEAST_WORTH, Guide
from conebin.simulation.lane_math import exp, log, where3
from conebin.simulation.readout import (
    has_fired,
    has_hits,
    has_room,
    hit_rows,
    is_hit,
    is_stray,
    threshold_of,
)
from conebin.simulation.tables import (
    ABSORBED_SHARE,
    ATTENUATION,
    COMPTON_SHARE,
    STEPS,
    Tables,
    energy_step,
    features,
)
from conebin.simulation.tracing import (
    Ray,
    cross,
    make_ray,
    material_on,
    pixel_at,
    place,
    point_at,
    ray_in,
    reach,
    to_pixel_edge,
    to_stack,
)
from conebin.support.arrays import Matrix
from conebin.support.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    bits,
    load,
    look_up,
    maximum,
    minimum,
    spread,
    store,
    uniform,
    where,
)

# Rows of Banks.scratch, which holds a ray's crossing of each stack.
_ENTER, _LEAVE, _DEPTH, _ATTENUATION = range(4)

_SPARE_HITS = 0.8  # the worth of a scatter while more pixels may fire
_NEAR_WINDOW = 0.5  # of a window's width; noise can carry a sum from this far outside into it


@inlined
def _is_event_already(tables: Tables, guide: Guide, bank: Matrix, i: int) -> LaneMask:
    """Whether the hits so far would do, if the photon were never seen again."""
    two_hits = has_fired(bank, i, SECOND)
    if not bits(two_hits):
        return two_hits
    total = spread(0.0)
    for hit in hit_rows(tables):
        total += load(bank, hit + DEPOSITED, i)
    inside = total < 0.0
    for band in range(len(guide.windows)):
        low, high = guide.windows[band, 0], guide.windows[band, 1]
        inside |= abs(total - (low + high) / 2) < (high - low) * (0.5 + _NEAR_WINDOW)
    return inside & two_hits


@inlined
def _worth_of_stack(
    tables: Tables, guide: Guide, bank: Matrix, i: int, stack: Lanes, done: LaneMask
) -> Lanes:
    """Of a collision in the stack, outside the photon's present pixel."""
    wanted = has_room(tables, bank, i, stack)
    harmless = done & (load(bank, ENERGY, i) < threshold_of(tables, bank, i, stack))
    return where(wanted | harmless, 1.0, look_up(guide.unseen, 0, stack))


@inlined
def _look_up_attenuations(tables: Tables, scratch: Matrix, energy: Lanes, stack: Lanes) -> Lanes:
    """Put every stack's attenuation in `scratch`, and return that of each lane's own."""
    step, own = energy_step(energy), spread(1.0)
    for each in range(tables.stack_count):
        attenuation = look_up(tables.collisions, ATTENUATION, step + each * STEPS)
        store(scratch, _ATTENUATION, each * WIDTH, attenuation)
        own = where(stack == each, attenuation, own)
    return own


@inlined
def _fly_on(
    tables: Tables, guide: Guide, banks: Banks, i: int, ray: Ray, done: LaneMask
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Choose the stack of the next collision, or escape, and then the place.

    Returns the weight's factor, the stack (−1 for escape), the distance and the layer's middle.
    """
    stacks, scratch, random = tables.stacks, banks.scratch, banks.random
    total, optical_depth = spread(0.0), spread(0.0)
    stack, worth, chance = spread(0.0), spread(1.0), spread(0.0)
    depth, attenuation = spread(0.0), spread(1.0)
    for each in range(tables.stack_count):
        own = ray_in(tables, spread(each), ray)
        crossing = cross(stacks, each, own)
        its_attenuation = load(scratch, _ATTENUATION, each * WIDTH)
        for row in range(3):
            store(scratch, row, each * WIDTH, crossing[row])
        its_depth = its_attenuation * material_on(stacks, each, own, crossing)
        its_chance = 1.0 - exp(-its_depth)
        its_worth = _worth_of_stack(tables, guide, banks.flying, i, spread(each), done)
        optical_depth += its_depth
        total += its_chance * its_worth
        chosen = uniform(random) * total < its_chance * its_worth
        stack, worth = where(chosen, each, stack), where(chosen, its_worth, worth)
        chance, depth = where(chosen, its_chance, chance), where(chosen, crossing[2], depth)
        attenuation = where(chosen, its_attenuation, attenuation)

    escape_worth = where(done, 1.0, where(has_fired(banks.flying, i, SECOND), LEAST_WORTH, 0.0))
    escape = exp(-optical_depth) * escape_worth
    total += escape
    escapes = uniform(random) * total < escape

    path = -log(1.0 - uniform(random) * chance) / attenuation
    own = ray_in(tables, stack, ray)
    distance, middle = reach(stacks, stack, own, depth - own[1][2] * path)
    # The place was drawn as if its stack were alone; the others shade it.
    shade = spread(0.0)
    for each in range(tables.stack_count):
        if not bits(~(stack == each)):
            continue
        enter, leave = load(scratch, _ENTER, each * WIDTH), load(scratch, _LEAVE, each * WIDTH)
        leave = maximum(minimum(leave, distance), enter)
        own = ray_in(tables, spread(each), ray)
        passed = material_on(stacks, each, own, (enter, leave, load(scratch, _DEPTH, each * WIDTH)))
        shade += where(stack == each, 0.0, passed * load(scratch, _ATTENUATION, each * WIDTH))
    factor = total * where(escapes, 1.0, exp(-shade)) / where(escapes, escape_worth, worth)
    return factor, where(escapes, -1.0, stack), distance, middle


@kernel
def force_flight(tables: Tables, guide: Guide, banks: Banks, count: int) -> None:
    """Take each photon to its next collision, inside its pixel or beyond, or let it escape."""
    stacks, bank, random = tables.stacks, banks.flying, banks.random
    most_unseen = 0.0
    for each in range(tables.stack_count):
        most_unseen = max(most_unseen, guide.unseen[0, each])
    for i in range(0, count, WIDTH):
        ray = make_ray(load3(bank, POSITION, i), load3(bank, DIRECTION, i))
        pixel, stack = load3(bank, PIXEL, i), load(bank, PIXEL + STACK, i)
        energy, weight = load(bank, ENERGY, i), load(bank, WEIGHT, i)
        attenuation = _look_up_attenuations(tables, banks.scratch, energy, stack)
        to_edge = to_pixel_edge(stacks, stack, pixel, ray_in(tables, stack, ray))
        inside = 1.0 - exp(-attenuation * to_edge)
        done = _is_event_already(tables, guide, bank, i)
        misses = (load(bank, MISSES, i) > 0.0) & has_fired(bank, i, FIRST)
        full = has_hits(bank, i, features(tables).most_hits)
        leave_worth = where((misses | full) & ~done, 0.2 * most_unseen, 1.0)
        inside = where(energy == 0.0, 1.0, inside)  # absorbed at its first collision
        total = inside + (1.0 - inside) * leave_worth
        leaves = uniform(random) * total >= inside
        position, weight = ray[0], weight * total
        if bits(~leaves):
            position = point_at(ray, -log(1.0 - uniform(random) * inside) / attenuation)

        if bits(leaves & (weight > 0.0)):
            ray = (point_at(ray, to_edge), ray[1], ray[2])
            factor, next_stack, distance, middle = _fly_on(tables, guide, banks, i, ray, done)
            beyond = point_at(ray, distance)
            next_pixel = pixel_at(stacks, next_stack, to_stack(tables, next_stack, beyond), middle)
            position, pixel = where3(leaves, beyond, position), where3(leaves, next_pixel, pixel)
            weight = where(leaves, weight * factor / leave_worth, weight)
            energy = where(leaves & (next_stack < 0.0), 0.0, energy)
            stack = where(leaves, maximum(next_stack, 0.0), stack)
        place(bank, i, position, pixel, stack)
        store(bank, WEIGHT, i, weight)
        store(bank, ENERGY, i, energy)
        store(bank, MISSES, i, 0.0)


@kernel
def force_collision(tables: Tables, guide: Guide, banks: Banks, count: int) -> None:
    """Choose between absorption and a scatter, and thin out the histories that promise little."""
    bank, random = banks.flying, banks.random
    for i in range(0, count, WIDTH):
        pixel, stack = load3(bank, PIXEL, i), load(bank, PIXEL + STACK, i)
        energy = load(bank, ENERGY, i)
        column = stack * STEPS + energy_step(energy)
        threshold, unseen = threshold_of(tables, bank, i, stack), look_up(guide.unseen, 0, stack)
        stray = is_stray(tables, bank, i, pixel, stack)
        elsewhere = has_fired(bank, i, FIRST) & ~is_hit(tables, bank, i, FIRST, pixel, stack)
        later = has_fired(bank, i, SECOND) | elsewhere
        scatter_worth = look_up(guide.last_scatter, 0, column)
        if features(tables).most_hits > 2:
            scatter_worth = where(
                has_hits(bank, i, features(tables).most_hits), scatter_worth, _SPARE_HITS
            )
        scatter_worth = where(later, scatter_worth, guide.first_scatter)
        scatter_worth = where(stray, unseen * guide.first_scatter, scatter_worth)
        photo_worth = where(stray, LEAST_WORTH, where(later, 1.0, guide.first_absorption))
        harmless = _is_event_already(tables, guide, bank, i) & (energy < threshold)
        photo = look_up(tables.collisions, ABSORBED_SHARE, column)
        scatter = look_up(tables.collisions, COMPTON_SHARE, column)
        scatter_worth, photo_worth = (
            where(harmless, 1.0, scatter_worth),
            where(harmless, 1.0, photo_worth),
        )

        total = photo * photo_worth + scatter * scatter_worth
        absorbed = uniform(random) * total < photo * photo_worth
        gone = energy == 0.0
        promise = load(bank, WEIGHT, i) * where(gone, 1.0, total)
        survives = uniform(random) * guide.cutoff < promise
        survives &= gone | ~(stray & (threshold == 0.0))
        worth = where(gone, 1.0, where(absorbed, photo_worth, scatter_worth))
        store(bank, WEIGHT, i, where(survives, maximum(promise, guide.cutoff) / worth, 0.0))
        store(bank, ENDS, i, where(absorbed | gone, 1.0, 0.0))
