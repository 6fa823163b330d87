"""Weighted transport: forced histories, tallied in the data bins of a response.

Each history scores once at most, so (Σw)²/Σw² is a true count of effective events.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.physics.kinematics import cos_theta
from conebin.simulation.histories import tally_histories
from conebin.simulation.patches import make_patches, pixel_patches
from conebin.simulation.recording import EVENT_WEIGHT, hit_columns
from conebin.simulation.strategy import make_budget, seeds_of
from conebin.simulation.tables import make_tables
from conebin.simulation.weighted_events import NoEvents, as_sources, run_in_blocks
from conebin.support.arrays import Index, Matrix, Vector

_PHOTONS_AT_ONCE = 10_000_000  # a few seconds' work, after which Ctrl-C gets its turn


@dataclass(frozen=True)
class Tally:
    """weights / exposure is the effective area in cm² of each (pixel, band, bin).

    `total` and `squares` are each pixel's Σw and Σw² inside the bins; `exposure` is in photons/cm².
    """

    weights: Matrix
    squares: Vector
    total: Vector
    exposure: Vector


def tally_pixels(
    camera: Camera,
    line: float,
    windows: ArrayLike,
    binning: Binning,
    pixels: ArrayLike,
    photons: int,
    seed_sequence: np.random.SeedSequence,
) -> Tally:
    """Throw `photons` of `line` keV from each of these flat pixels, evenly over its solid angle.

    An event counts in the first of the (bands, 2) `windows` that holds its energy. A pixel's result
    depends on the seed and its own index alone. Weights are near 1.
    """
    grid, space, pixels = binning.grid, binning.space, np.asarray(pixels)
    tables, windows = make_tables(camera), np.reshape(windows, (-1, 2)).astype(float)
    field = make_patches(grid.rotation, grid.alpha_edges[[0, -1]], grid.delta_edges[[0, -1]])
    known = space if tables.fixed_order else None
    budget = make_budget(camera, float(line), windows, as_sources(camera, field)[0], known)
    if budget is None:
        raise no_events_error(camera, line)
    patches = pixel_patches(grid.rotation, grid.alpha_edges, grid.delta_edges, pixels)
    sources, _ = as_sources(camera, patches)
    weights = np.zeros((len(pixels), len(windows), space.bins), np.float32)
    total, squares = np.zeros((2, len(pixels)))
    tally = Tally(weights, squares, total, np.full(len(pixels), photons / budget.scale))
    if not tables.fixed_order:
        for rows, numbers in run_in_blocks(camera, budget, sources, pixels, photons, seed_sequence):
            _add_events(
                tally, hit_columns(camera, rows), rows[:, EVENT_WEIGHT], numbers, windows, space
            )
        return tally
    at_once = max(1, _PHOTONS_AT_ONCE // photons)
    for start in range(0, len(pixels), at_once):
        part = slice(start, start + at_once)
        seeds = seeds_of(seed_sequence, pixels[part])
        counts = budget.counts(photons, seeds)
        moments = tally_histories(
            tables, budget.capped(photons), space, sources[part], counts, seeds, weights[part]
        )
        total[part], squares[part] = moments.sum(axis=1).T
    return tally


def _add_events(
    tally: Tally, events: dict, weights: Vector, pixels: Index, windows: Matrix, space: DataSpace
) -> None:
    """What the kernels do by themselves, unless the hits must first be ordered by likelihood."""
    axes = np.stack([events[axis + "1"] - events[axis + "2"] for axis in "xyz"], axis=1)
    bins = space.locate(axes, cos_theta(events["e1"].astype(float), events["e2"]))
    energy = (events["e1"] + events["e2"])[:, None]
    bands = np.argmin(np.maximum(windows[:, 0] - energy, energy - windows[:, 1]), axis=1)
    weights = np.where(bins >= 0, weights, 0)
    np.add.at(tally.weights, (pixels, bands, np.maximum(bins, 0)), weights)
    tally.total[:] += np.bincount(pixels, weights, len(tally.total))
    tally.squares[:] += np.bincount(pixels, weights.astype(float) ** 2, len(tally.total))


def no_events_error(camera: Camera, line: float) -> NoEvents:
    return NoEvents(
        f"The camera {camera.name!r} records no event at {line:g} keV inside the data bins. "
        "Check its thresholds and that the scatterer lies above the absorber (it looks along "
        "+z), or choose another --line or --binning."
    )
