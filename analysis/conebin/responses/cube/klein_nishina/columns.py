"""The response's columns: for each pixel, a sum over the flights."""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.physics.compton import klein_nishina, total_klein_nishina
from conebin.physics.kinematics import scattered_energy
from conebin.responses.cube.klein_nishina.flights import ENERGY_NODES, Flights, sum_flights
from conebin.responses.cube.klein_nishina.measurement import ANGLES, recording_chances
from conebin.responses.cube.klein_nishina.planes import DOWN, UP
from conebin.simulation.patches import directions_in, pixel_patches
from conebin.simulation.tables import require_line
from conebin.simulation.weighted import Tally, no_events_error
from conebin.support.arrays import Index, Matrix, Vector

_WIDEST_SUBPIXEL = 1.5  # degrees
_SOURCES_AT_ONCE = 64
_NEGLIGIBLE = 1e-12  # as a chance; smaller ones would be slow in float32

# Threads that start together wait for one sum of the flights, and do not each make their own.
_preparing = threading.Lock()


class _ByAngle(NamedTuple):
    """For each of ANGLES."""

    node: Index  # the energy node below that of the scattered photon
    weights: Matrix  # of that node and the next
    chances: Matrix  # per steradian, of scattering so and being recorded in each band and bin


def integrate_pixels(
    camera: Camera, line: float, windows: ArrayLike, binning: Binning, pixels: ArrayLike
) -> Tally:
    """The effective areas of these flat pixels, as a tally of unit exposure and no noise.

    `windows` are the (bands, 2) ranges of E₁ + E₂ in keV, and must not overlap.
    """
    require_line(line)
    bands = tuple(map(tuple, np.reshape(windows, (-1, 2)).tolist()))
    space, pixels = binning.space, np.asarray(pixels)
    sources, blur = _subpixels(binning.grid, pixels)
    with _preparing:
        terms = [_prepare(camera, float(line), bands, space, sense, blur) for sense in (DOWN, UP)]
    if not any(terms):
        raise no_events_error(camera, line)
    shape = len(pixels), space.shape[0] * space.shape[1], len(bands) * space.shape[2]
    sums = np.zeros(shape, np.float32)
    for flights, by_angle in filter(None, terms):
        _add_pixels(sums, sources, flights, by_angle)
    by_band = sums.reshape(len(pixels), -1, len(bands), space.shape[2]).swapaxes(1, 2)
    weights = by_band.reshape(len(pixels), len(bands), space.bins)
    total = weights.sum(axis=(1, 2), dtype=np.float64)
    return Tally(weights, np.zeros(len(pixels)), total, np.ones(len(pixels)))


def _add_pixels(sums: Matrix, sources: Matrix, flights: Flights, by_angle: _ByAngle) -> None:
    """Add to each pixel's sums the mean over its `sources`."""
    each, sources = sources.shape[1], sources.reshape(-1, 3)
    routes = flights.first_routes, flights.w_bins, flights.areas
    for start in range(0, len(sources), _SOURCES_AT_ONCE):
        batch = sources[start : start + _SOURCES_AT_ONCE]
        lit = np.array([flights.shading.relative(one) / each for one in batch], np.float32)
        for k, (source, shade) in enumerate(zip(batch, lit @ flights.origins.T, strict=True)):
            angles = np.arccos(np.clip(flights.axes @ source, -1, 1))
            rows = np.rint(angles / ANGLES[1]).astype(np.intp)
            _add_source(sums[(start + k) // each], *routes, *by_angle, rows, shade)


def _subpixels(grid: ImageGrid, pixels: Index) -> tuple[Matrix, float]:
    """Directions (pixel, subpixel, 3), and the σ in radians that stands for a subpixel's width."""
    counts = [math.ceil(size / _WIDEST_SUBPIXEL) for size in grid.pixel_size]
    across, down = ((np.indices(counts).T + 0.5) / counts).reshape(-1, 2).T
    patches = pixel_patches(grid.rotation, grid.alpha_edges, grid.delta_edges, pixels)
    width = np.sqrt(np.mean(np.divide(grid.pixel_size, counts) ** 2))
    return directions_in(patches[:, None], across, down), math.radians(width) / math.sqrt(12)


@lru_cache(maxsize=4)
def _prepare(
    camera: Camera, line: float, bands: tuple, space: DataSpace, sense: int, blur: float
) -> tuple[Flights, _ByAngle] | None:
    """None if no flight of this sense is ever recorded."""
    flights = _flights(camera, line, space, sense)
    if not flights.areas.any():
        return None
    windows = np.array(bands)
    chances = recording_chances(camera, line, windows, space, flights.stack_pairs, sense, blur)
    chances = np.where(chances > _NEGLIGIBLE, chances, 0).reshape(len(ANGLES), -1)
    if not chances.any():
        return None
    cosines = np.cos(ANGLES)
    chances *= klein_nishina(line, cosines)[:, None] / (2 * np.pi * total_klein_nishina(line))

    nodes = np.arange(ENERGY_NODES)
    place = np.interp(np.log(scattered_energy(line, cosines)), np.log(flights.energies), nodes)
    node = np.minimum(place.astype(np.intp), ENERGY_NODES - 2)
    # Areas fall like a power of the energy; only their departure from that is taken as linear.
    trend = np.log(flights.areas.sum(axis=0, dtype=np.float64))
    neighbours = node[:, None] + [0, 1]
    weights = 1 - abs(place[:, None] - neighbours)
    weights *= np.exp(np.interp(place, nodes, trend)[:, None] - trend[neighbours])
    return flights, _ByAngle(node, weights.astype(np.float32), chances.astype(np.float32))


_flights = lru_cache(maxsize=4)(sum_flights)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_source(
    column: Matrix,
    first_routes: Index,
    w_bins: Index,
    areas: Matrix,
    nodes: Index,
    weights: Matrix,
    chances: Matrix,
    rows: Index,
    shade: Vector,
) -> None:
    """Add each route's area to its bin of w. `rows` are the directions' places in ANGLES."""
    for direction in range(len(rows)):
        row = rows[direction]
        node, recorded = nodes[row], chances[row]
        lower, upper = shade[direction] * weights[row, 0], shade[direction] * weights[row, 1]
        for route in range(first_routes[direction], first_routes[direction + 1]):
            area = lower * areas[route, node] + upper * areas[route, node + 1]
            target = column[w_bins[route]]
            for k in range(len(recorded)):
                target[k] += area * recorded[k]
