"""Recoil electrons and photoelectrons with a range.

An electron runs straight on, slowing down continuously over its practical range, from pixel to
pixel and across gaps. The range is the fit of Katz and Penfold, Rev. Mod. Phys. 24 (1952) 28:
R = 0.412 E^(1.265 − 0.0954 ln E) g/cm², with E in MeV.
"""

import math

from conebin.simulation.bank import PIXEL, POSITION, STACK, WEIGHT, load3
from conebin.simulation.compiling import inlined, kernel
from conebin.simulation.lane_math import exp, log
from conebin.simulation.readout import credit, deposit_on_the_spot
from conebin.simulation.tables import DENSITY, NEVER, Tables
from conebin.simulation.tracing import (
    Ray,
    cross,
    make_ray,
    material_on,
    pixel_at,
    point_at,
    reach,
    to_pixel_edge,
)
from conebin.support.arrays import Matrix
from conebin.support.lanes import (
    WIDTH,
    Lanes,
    bits,
    load,
    look_up,
    maximum,
    minimum,
    spread,
    sqrt,
    where,
)

_LOG_RANGE = math.log(4.12)  # at 1 MeV, in mm × g/cm³
_SLOPE, _BEND = 1.265, 0.0954
_ENTRY = 2e-3  # mm of material, which settles the pixel that an electron enters


@inlined
def _range(energy: Lanes) -> Lanes:
    x = log(energy * 1e-3)
    return exp(_LOG_RANGE + x * (_SLOPE - _BEND * x))


@inlined
def _energy(range_left: Lanes) -> Lanes:
    root = sqrt(maximum(_SLOPE * _SLOPE - 4 * _BEND * (log(range_left) - _LOG_RANGE), 0.0))
    return where(range_left > 0.0, 1e3 * exp((_SLOPE - root) * (0.5 / _BEND)), 0.0)


@inlined
def _next_material(tables: Tables, ray: Ray) -> tuple[Lanes, Lanes, Lanes]:
    """The distance to the next material, its stack, and the middle of its layer."""
    nearest, found, found_middle = spread(NEVER), spread(0.0), spread(0.0)
    for stack in range(tables.stack_count):
        crossing = cross(tables.stacks, stack, ray)
        entry = maximum(_ENTRY, 1e-4 * abs(ray[2][2]))  # flat rays resolve less
        enters = material_on(tables.stacks, stack, ray, crossing) > entry
        distance, middle = reach(tables.stacks, spread(stack), ray, crossing[2] - ray[1][2] * entry)
        nearer = enters & (distance < nearest)
        nearest, found = (
            where(nearer, maximum(distance, entry), nearest),
            where(nearer, stack, found),
        )
        found_middle = where(nearer, middle, found_middle)
    return nearest, found, found_middle


@kernel
def follow(tables: Tables, bank: Matrix, count: int, energy_row: int, direction_row: int) -> None:
    """Take the electrons that these rows describe to the end of their range."""
    stacks = tables.stacks
    for i in range(0, count, WIDTH):
        energy, position = load(bank, energy_row, i), load3(bank, POSITION, i)
        pixel, stack = load3(bank, PIXEL, i), load(bank, PIXEL + STACK, i)
        while True:
            ray = make_ray(position, load3(bank, direction_row, i))
            inside = to_pixel_edge(stacks, stack, pixel, ray)
            left = _energy(_range(energy) - (inside + _ENTRY) * look_up(stacks, DENSITY, stack))
            left = minimum(left, energy)
            credit(stacks, bank, i, pixel, stack, energy - left)
            onward = (left > 0.0) & (load(bank, WEIGHT, i) > 0.0)
            if not bits(onward):
                break
            ray = (point_at(ray, inside), ray[1], ray[2])
            distance, stack, middle = _next_material(tables, ray)
            onward &= distance < NEVER
            energy = where(onward, left, 0.0)
            position = point_at(ray, where(onward, distance, 0.0))
            pixel = pixel_at(stacks, stack, position, middle)


@inlined
def deposit(tables: Tables, bank: Matrix, count: int, energy_row: int, direction_row: int) -> None:
    """Leave the energy of the electrons that these rows describe in the pixels that they cross."""
    if tables.electron_range:
        follow(tables, bank, count, energy_row, direction_row)
    else:
        deposit_on_the_spot(tables, bank, count, energy_row)
