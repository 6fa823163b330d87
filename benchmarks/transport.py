"""Weighted against analog transport: `python -m benchmarks.transport`.

Both sides light the reference camera evenly over the paper's field, on one thread, with the same
kernels for geometry, scattering and readout. Each counts the effective events, (Σw)²/Σw², that land
in the paper's data bins. The analog side is its bare kernel: it is not charged for binning or for
making an event table. The two take turns, and each keeps its best rate.
"""

import time
from collections.abc import Callable

import numpy as np

from conebin.cameras.load import load_camera
from conebin.events.table import cone_axes, cone_cosines, make_events
from conebin.grids.binning import NAMED
from conebin.simulation.analog import record_events
from conebin.simulation.bank import make_banks
from conebin.simulation.beams import make_beams
from conebin.simulation.recording import hit_columns
from conebin.simulation.sky import sky_image
from conebin.simulation.tables import make_tables
from conebin.simulation.weighted import tally_pixels

LINE = 661.657
CAMERA, BINNING = load_camera("reference"), NAMED["paper"]
WINDOWS = np.array([CAMERA.energy_window(LINE)])
ANALOG_PHOTONS = 4_000  # from each pixel
WEIGHTED_PHOTONS = 30_000  # from each pixel, about as many as the paper's response takes
WEIGHTED_PIXELS = np.arange(0, BINNING.grid.pixels, 12)
REPEATS = 5


def analog(seed: np.random.SeedSequence) -> tuple[float, float]:
    """Effective events and seconds."""
    beams, _ = make_beams(CAMERA, sky_image(np.ones(BINNING.grid.shape), line=LINE), turning=False)
    tables, banks = make_tables(CAMERA), make_banks(make_tables(CAMERA), seed)
    start = time.thread_time()
    rows = record_events(tables, banks, beams, np.full(len(beams), ANALOG_PHOTONS), WINDOWS)
    seconds = time.thread_time() - start
    events = make_events(hit_columns(CAMERA, rows))
    axes, cosines = cone_axes(events), cone_cosines(events)
    return np.count_nonzero(BINNING.space.locate(axes, cosines) >= 0), seconds


def weighted(seed: np.random.SeedSequence) -> tuple[float, float]:
    """Effective events and seconds."""
    start = time.thread_time()
    tally = tally_pixels(CAMERA, LINE, WINDOWS, BINNING, WEIGHTED_PIXELS, WEIGHTED_PHOTONS, seed)
    return np.sum(tally.total**2 / tally.squares), time.thread_time() - start


def rate(side: Callable[[np.random.SeedSequence], tuple[float, float]], seed: int) -> float:
    events, seconds = side(np.random.SeedSequence(seed))
    return events / seconds


def main() -> None:
    rates = [(rate(weighted, seed), rate(analog, seed)) for seed in range(REPEATS)]
    fast, slow = np.max(rates, axis=0)
    work = "Weighted against analog transport, effective events a second"
    rate_of_each = f"{fast / 1e6:.2g} million against {slow / 1e6:.2g} million"
    print(f"| {work} | {fast / slow:.1f}× | {rate_of_each} |")


if __name__ == "__main__":
    main()
