"""Weighted transport: forced histories, tallied in the data bins of a response.

Each history scores once at most, so (Σw)²/Σw² is a true count of effective events.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera
from conebin.grids.binning import Binning
from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.physics.compton import klein_nishina
from conebin.simulation.bank import RANDOM_WORDS
from conebin.simulation.guide import make_guide
from conebin.simulation.histories import Strategy, run_histories
from conebin.simulation.patches import make_patches, pixel_patches
from conebin.simulation.strata import make_strata
from conebin.simulation.tables import make_tables, require_line
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

_PILOT_PHOTONS = 1_000_000
_DEFENSIVE_SHARE = 0.03  # of the photons, spread over all strata whatever the pilot found
_CUTOFF = 0.4  # of the typical weight
_HEAVIEST = 100.0  # typical weights
_PHOTONS_AT_ONCE = 10_000_000  # about a second's work, after which Ctrl-C gets its turn


class NoEvents(InputError):
    """The camera records nothing inside the data bins."""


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
    require_line(line)
    bands = tuple(map(tuple, np.reshape(windows, (-1, 2)).tolist()))
    grid, space, pixels = binning.grid, binning.space, np.asarray(pixels)
    tables = make_tables(camera)
    strategy, shares, scale = _strategy(camera, float(line), bands, grid, space)
    # About one history in 10⁸, such as a return to the first pixel, would outweigh all the rest of
    # its pixel. A limit that grows with the photons costs about 10⁻⁴ of the area, and ever less.
    strategy = strategy._replace(heaviest=max(_HEAVIEST, photons**0.5))
    patches = pixel_patches(grid.rotation, grid.alpha_edges, grid.delta_edges, pixels)
    weights = np.empty((len(pixels), len(bands), space.bins), np.float32)
    total, squares = np.empty((2, len(pixels)))
    at_once = max(1, _PHOTONS_AT_ONCE // photons)
    for start in range(0, len(pixels), at_once):
        part = slice(start, start + at_once)
        seeds = _seeds(seed_sequence, pixels[part])
        # Each stratum gets its share of the photons, rounded up or down at random.
        ends = np.cumsum(shares)[:-1] * photons + seeds[:, -1:] / 2**32
        counts: Any = np.diff(ends.astype(np.int64), prepend=0, append=int(photons))
        moments = run_histories(
            tables, strategy, space, patches[part], counts, seeds, weights[part]
        )
        total[part], squares[part] = moments.sum(axis=1).T
    return Tally(weights, squares, total, np.full(len(pixels), photons / scale))


def no_events_error(camera: Camera, line: float) -> NoEvents:
    return NoEvents(
        f"The camera {camera.name!r} records no event at {line:g} keV inside the data bins. "
        "Check its thresholds and that the scatterer lies above the absorber (it looks along "
        "+z), or choose another --line or --binning."
    )


def _seeds(seed_sequence: np.random.SeedSequence, pixels: Index) -> Index:
    """For each pixel, the state of its random numbers and one more: its own part of one stream."""
    words = -(-(RANDOM_WORDS + 1) // 2)
    stream = np.random.PCG64(seed_sequence)
    seeds, position = np.empty((len(pixels), words), np.uint64), 0
    for k, pixel in enumerate(pixels.tolist()):
        seeds[k] = stream.advance(pixel * words - position).random_raw(words)
        position = (pixel + 1) * words
    return seeds.view(np.uint32)


@lru_cache(maxsize=32)
def _strategy(
    camera: Camera, line: float, bands: tuple, grid: ImageGrid, space: DataSpace
) -> tuple[Strategy, Vector, float]:
    """Find from a short run with a fixed seed how best to share photons among the strata.

    Also their shares, and the cm² for each unit of weight. The strata's weights allow for both.
    """
    tables, strata = make_tables(camera), make_strata(camera, line)
    attenuations = np.array([each.substance.attenuation(line).total for each in camera.layers])
    areas = strata["weight"].copy()
    strata["weight"] = 1
    strategy = Strategy(make_guide(camera, line, np.array(bands)), attenuations, strata)
    field = make_patches(grid.rotation, grid.alpha_edges[[0, -1]], grid.delta_edges[[0, -1]])
    each = max(200, _PILOT_PHOTONS // len(strata))
    moments = run_histories(
        tables,
        strategy,
        DataSpace((1, 1, 1), space.w_limit, space.cos_theta_range),
        field,
        np.full((1, len(strata)), each),
        _seeds(np.random.SeedSequence(0), np.zeros(1, int)),
        np.empty((1, len(bands), 1), np.float32),
    )[0]
    mean, root_mean_square = areas * moments[:, 0] / each, areas * np.sqrt(moments[:, 1] / each)
    if not mean.any():
        raise no_events_error(camera, line)
    defensive = (areas / areas.sum() + 1 / len(strata)) / 2
    shares = root_mean_square / root_mean_square.sum()
    shares += _DEFENSIVE_SHARE * (defensive - shares)
    scale = float(np.sum(root_mean_square**2 / shares) / mean.sum())
    strata["weight"] = areas / shares / scale
    scatters = areas * klein_nishina(line, strata["descent"] @ [1, 0.5])
    first_scatter = float(np.sum(shares * root_mean_square / scatters))
    guide = strategy.guide._replace(first_scatter=first_scatter, cutoff=_CUTOFF)
    return Strategy(guide, attenuations, strata), shares, scale
