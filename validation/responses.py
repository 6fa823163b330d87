"""The Monte Carlo, Klein-Nishina and calibration responses of the reference camera, compared.

Run as `python -m validation.responses`. Each response images the same sources, which analog
transport simulates from seeds of their own.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

import conebin as cb
from conebin.grids.binning import Binning, load_binning
from conebin.grids.directions import separation, to_vector
from conebin.grids.sky import ImageGrid
from conebin.responses.cube.cached import cached_response

CAMERA = "reference"
MAX_MISS = 0.4  # degrees


@dataclass(frozen=True)
class Study:
    binning: Binning
    sources: tuple[tuple[float, float], ...]
    source_events: int
    flood_events: int
    runs_across: int  # Point runs along each axis of the field.
    run_events: int
    column_events: int  # Effective events in the column that the others are compared with.


FULL = Study(
    load_binning("paper"),
    sources=((0.4, -0.3), (8, -5), (-14, 12), (22.5, 19), (-6.2, -24.6)),
    source_events=50_000,
    flood_events=2_000_000,
    runs_across=5,
    run_events=40_000,
    column_events=5_000_000,
)


def responses(study):
    """Each method's name and response, one at a time."""
    binning, width = study.binning, study.binning.grid.size[0]
    yield "monte-carlo", cached_response(CAMERA, binning=binning).load()
    yield "klein-nishina", cb.build_response(CAMERA, binning=binning, method="klein-nishina")
    over_the_corners = cb.disc(0.72 * width)
    flood = cb.simulate(CAMERA, over_the_corners, events=study.flood_events, seed=100)
    yield "calibration, flood", cb.build_response(runs=flood, binning=binning)
    yield "calibration, points", cb.build_response(runs=point_runs(study), binning=binning)


def point_runs(study, seed=200):
    """Runs on a lattice over the field, each moved at random by up to a sixth of its step."""
    half = study.binning.grid.size[0] / 2
    lattice, step = np.linspace(-half, half, study.runs_across, retstep=True)
    places = np.array(list(product(lattice, lattice)))
    places += np.random.default_rng(0).uniform(-step / 6, step / 6, places.shape)
    return [
        cb.simulate(CAMERA, cb.point(*place), events=study.run_events, seed=seed + number)
        for number, place in enumerate(places)
    ]


def image_errors(events, response):
    """The MLE peak's distance from the source in degrees, and the image's fluence over its own."""
    (truth,) = events.attrs["sky"]
    mle = cb.reconstruct(events, response, methods="mle").sel({"method": "mle"})
    peak = to_vector(float(mle.peak_alpha), float(mle.peak_delta))
    miss = separation(peak, to_vector(truth["alpha"], truth["delta"]))
    return float(miss), float(mle.intensity.sum()) / truth["flux"]


def precise_column(study):
    """A pixel on the δ = 0 row, between point runs, and its probabilities nearly free of noise."""
    grid = study.binning.grid
    alpha = grid.alpha[5 * grid.shape[0] // 8]
    alone = replace(study.binning, grid=ImageGrid((1, 1), grid.pixel_size, (alpha, 0)))
    response = cb.build_response(CAMERA, binning=alone, events=study.column_events, seed=300)
    return {"alpha": alpha, "delta": 0}, response.probability.values[0, 0]


def compare(study):
    """A row for each response."""
    observations = [
        cb.simulate(CAMERA, cb.point(*place), events=study.source_events, seed=1 + number)
        for number, place in enumerate(study.sources)
    ]
    pixel, column = precise_column(study)
    rows, simulated_area = {}, None
    for name, response in responses(study):
        area = response.sensitivity.where(response.covered)
        simulated_area = area if simulated_area is None else simulated_area
        misses, fluences = np.transpose([image_errors(each, response) for each in observations])
        rows[name] = {
            "largest miss (deg)": misses.max(),
            "least fluence / truth": fluences.min(),
            "most fluence / truth": fluences.max(),
            "area / monte-carlo": float((area / simulated_area).mean()),
            "column distance": float(abs(response.probability.sel(pixel) - column).sum()) / 2,
            "covered": float(response.covered.mean()),
        }
    return pd.DataFrame(rows).T


def main():
    table = compare(FULL)
    print(table.to_string(float_format="{:.3f}".format))
    if table["largest miss (deg)"].max() > MAX_MISS:
        raise SystemExit(f"A source was missed by more than {MAX_MISS}°.")


if __name__ == "__main__":
    main()
