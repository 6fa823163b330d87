"""Every flight from a scatter to an absorption, summed by direction, bin of w and energy."""

import math
from collections import Counter
from dataclasses import dataclass

import numba
import numpy as np

from conebin.cameras.camera import Camera, Stack
from conebin.cameras.geometry import material_along
from conebin.grids.data_space import DataSpace
from conebin.physics.absorption import absorbed_after_scatter
from conebin.physics.kinematics import scattered_energy
from conebin.responses.cube.klein_nishina.planes import DOWN, UP, Pair, plane_pairs
from conebin.responses.cube.klein_nishina.shading import Shading
from conebin.responses.cube.klein_nishina.sweeps import Sweep, sector_slopes, sweep
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.limits import require_memory

ENERGY_NODES = 16

# Sectors of 1°, or wider where coarse pixels spread each sector over many bins of w. Flights that
# go up make no sharp cones, and need fewer.
_SECTORS = {DOWN: (180, 120, 80, 50), UP: (80, 50)}
_MOST_LINKS = 1300  # along one axis


@dataclass(frozen=True)
class Flights:
    """A direction is a sector along x and one along y; a route is a direction and a bin of w."""

    energies: Vector  # keV, of the scattered photon
    axes: Matrix  # each direction's unit vector, from the absorption to the scatter
    first_routes: Index  # of each direction, and then the number of routes
    w_bins: Index  # of each route, flat in (w₁, w₂)
    # By route and energy, in cm²: ∫ dV₁ ∫ dV₂ exp(−τ_in − τ_out) μ_Compton μ_absorption / r², with
    # the shading's typical τ_in.
    areas: Matrix
    shading: Shading
    origins: Matrix  # by direction, the share that starts in each of the shading's parts
    stack_pairs: Counter[tuple[int, int]]  # the area of the flights from one stack to another


def sum_flights(camera: Camera, line: float, space: DataSpace, sense: int) -> Flights:
    pairs, shading = plane_pairs(camera, line, sense), Shading(camera, line, sense)
    sectors, sweeps, links = _sweep_all(camera, space, pairs, _SECTORS[sense])
    shape = len(links[0]), len(links[1]), ENERGY_NODES
    require_memory(12 * math.prod(shape), "integrating this camera", "Use fewer bins of w.")
    energies = np.geomspace(scattered_energy(line, -1.0), line, ENERGY_NODES)
    integrand = _Integrand(camera, line, energies, sector_slopes(sectors))
    areas = np.zeros(shape, np.float32)
    origins = np.zeros((sectors, sectors, shading.parts), np.float32)
    stack_pairs: Counter[tuple[int, int]] = Counter()
    for pair, (x, y) in zip(pairs, sweeps, strict=True):
        if not (len(x.links) and len(y.links)):
            continue
        parts = shading.part_at(pair.scatter, x.starts[:, None], y.starts)
        values = integrand(pair, x, y, shading.typical[parts])
        (x_rows, x_sectors), (y_rows, y_sectors) = (
            (np.searchsorted(known, each.links), each.links // bins - each.sectors[0])
            for each, known, bins in zip((x, y), links, space.shape, strict=False)
        )
        _add(areas, values, (x_rows, x_sectors, x.weights), (y_rows, y_sectors, y.weights))
        rates = values[:, :, ENERGY_NODES // 2] * np.outer(
            np.bincount(x_sectors, x.weights), np.bincount(y_sectors, y.weights)
        )
        origins[x.sectors[:, None], y.sectors, parts] += rates
        stack_pairs[pair.scatter.stack, pair.absorption.stack] += rates.sum()

    rows, columns = np.nonzero(areas.any(axis=2))
    (x_sector, w1), (y_sector, w2) = (
        np.divmod(links[0][rows], space.shape[0]),
        np.divmod(links[1][columns], space.shape[1]),
    )
    order = np.lexsort((y_sector, x_sector))
    directions, first_routes = np.unique((x_sector * sectors + y_sector)[order], return_index=True)
    slopes = sector_slopes(sectors)[np.array(np.divmod(directions, sectors))]
    axes = np.column_stack([*slopes, np.ones(len(directions))])
    origins = origins.reshape(-1, shading.parts)[directions]
    return Flights(
        energies=energies,
        axes=sense * axes / np.linalg.norm(axes, axis=1, keepdims=True),
        first_routes=np.append(first_routes, len(order)),
        w_bins=(w1 * space.shape[1] + w2)[order],
        areas=areas[rows[order], columns[order]],
        shading=shading,
        origins=origins / np.maximum(origins.sum(axis=1, keepdims=True), np.float32(1e-30)),
        stack_pairs=stack_pairs,
    )


def _sweep_all(
    camera: Camera, space: DataSpace, pairs: list[Pair], choices: tuple[int, ...]
) -> tuple[int, list[list[Sweep]], list[Index]]:
    """The number of sectors, each pair's sweeps along x and y, and all links along each."""
    for sectors in choices:
        sweeps = [[sweep(camera, space, sectors, pair, axis) for axis in (0, 1)] for pair in pairs]
        links = [
            np.unique(np.concatenate([np.empty(0, int), *(each[axis].links for each in sweeps)]))
            for axis in (0, 1)
        ]
        if max(map(len, links)) <= _MOST_LINKS:
            break
    return sectors, sweeps, links


class _Integrand:
    """By sector along x, sector along y and energy: all but the sweeps' weights."""

    def __init__(self, camera: Camera, line: float, energies: Vector, slopes: Vector) -> None:
        self.stacks, self.slopes = camera.layers, slopes
        self.scattering = [each.substance.attenuation(line).compton for each in self.stacks]
        self.absorption = [_absorption(each, energies) for each in self.stacks]
        totals = [each.substance.attenuation(energies).total for each in self.stacks]
        self.attenuation = np.array(totals, np.float32)

    def __call__(self, pair: Pair, x: Sweep, y: Sweep, lit: Matrix) -> Matrix:
        start, end = pair.scatter, pair.absorption
        origin, rise = (x.starts[:, None], y.starts, start.z), np.sign(end.z - start.z)
        step = rise * self.slopes[x.sectors, None], rise * self.slopes[y.sectors], rise
        secant_squared = 1 + step[0] ** 2 + step[1] ** 2
        between = [
            number
            for number, stack in enumerate(self.stacks)
            if stack.bottom < max(start.z, end.z) and stack.top > min(start.z, end.z)
        ]
        steps = [
            material_along(self.stacks[n], origin, step, abs(end.z - start.z)) for n in between
        ]
        paths = (np.sqrt(secant_squared) * steps).astype(np.float32)
        values = np.tensordot(paths, -self.attenuation[between], (0, 0))
        np.exp(np.maximum(values, -40, out=values), out=values)  # any less is slow in float32
        # dx₂ dy₂ / r² is d(slope) d(slope) / sec², and a cm² is 100 mm².
        factor = lit * pair.weight * self.scattering[start.stack] / 100 / secant_squared
        values *= factor.astype(np.float32)[:, :, None]
        values *= self.absorption[end.stack]
        return values


def _absorption(stack: Stack, energies: Vector) -> Vector:
    """Collisions per mm after which all of the photon's energy stays in that pixel."""
    attenuation = stack.substance.attenuation(energies)
    later = absorbed_after_scatter(stack.substance, stack.cell, energies)
    return (attenuation.photo + attenuation.compton * later).astype(np.float32)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add(
    areas: Matrix, values: Matrix, x: tuple[Index, Index, Vector], y: tuple[Index, Index, Vector]
) -> None:
    """`x` and `y` give each link's place in `areas`, its place in `values`, and its weight."""
    for i in range(len(x[0])):
        for j in range(len(y[0])):
            target, source = areas[x[0][i], y[0][j]], values[x[1][i], y[1][j]]
            weight = np.float32(x[2][i] * y[2][j])
            for node in range(len(target)):
                target[node] += weight * source[node]
