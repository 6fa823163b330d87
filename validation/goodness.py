"""How often the goodness of fit flags a wrong response, and the right one, at 100,000 events.

Run as `python -m validation.goodness [paper] [fine] [--runs 40]`. Responses have those binnings'
bins, pixels and events for each pixel, on fields of 24° and 11.5°.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from validation.observations import arguments, on_cube, print_header, print_row, random_position

import conebin as cb
from conebin.cameras.camera import Camera
from conebin.formats.findings import BAD_FIT
from conebin.grids.binning import NAMED, Binning, default_events
from conebin.grids.sky import ImageGrid
from conebin.inference.infer import infer
from conebin.responses.cube.cached import cached_response

EVENTS = 100_000
GRID = ImageGrid(shape=(19, 19), size=(24, 24))
FINE_GRID = ImageGrid(shape=(9, 9), size=(11.5, 11.5))

_WIDER = {"resolution": {"constant": 4, "proportional": 0.02}}
CHANGES = {
    "right": ({}, {}),
    "twice the energy FWHM": (_WIDER, _WIDER),
    "absorbers 2 mm along x": ({}, {"offset": (2, 0)}),
    "absorbers 2 mm along z": ({}, {"top": -52}),
}
"""To the reference camera's scatterers and absorbers."""


def changed_response(name: str, grid: ImageGrid = GRID, bins: str = "paper") -> xr.Dataset:
    settings = cb.load_camera("reference").model_dump(exclude_none=True)
    settings["layers"] = [a | b for a, b in zip(settings["layers"], CHANGES[name], strict=True)]
    binning = Binning(grid, NAMED[bins].space, default_events(grid, NAMED[bins].space))
    return cached_response(Camera(**settings), binning=binning).load()


def p_values(responses: Mapping[str, xr.Dataset], seeds: Iterable[int]) -> pd.DataFrame:
    """Of the reference camera's view of a point, fitted with each response."""
    rows = []
    for seed in seeds:
        sky = cb.point(*random_position(next(iter(responses.values())), seed, margin=4))
        events = cb.select_events(cb.simulate("reference", sky, events=EVENTS, seed=seed))
        fits = {name: infer(on_cube(events, each)) for name, each in responses.items()}
        rows.append({name: float(fit["fit_p_value"]) for name, fit in fits.items()})
    return pd.DataFrame(rows)


def main() -> None:
    given, runs = arguments(__doc__, 40, ("paper", "fine")), {}
    if "paper" in given.parts:
        runs.update(p_values({name: changed_response(name) for name in CHANGES}, given.seeds))
    if "fine" in given.parts:
        fine = changed_response("right", FINE_GRID, "fine")
        runs.update(p_values({"right, with `fine` bins": fine}, given.seeds))
    print_header("Response", "Runs", "Flagged at 1%", "Median p-value")
    for name, values in runs.items():
        print_row(name, len(values), sum(values < BAD_FIT), f"{np.median(values):.2g}")


if __name__ == "__main__":
    main()
