"""The errors and the goodness of fit of calibration responses, whose pixels share their events.

Run as `python -m validation.calibration [thin-flood] [flood] [points] [--runs 200]`. The responses
have the paper's bins. A calibration's noise is common to all that it images, so a new one is made
for every 20 runs.
"""

from collections.abc import Callable, Sequence

import pandas as pd
import xarray as xr
from validation import responses
from validation.observations import arguments, mean_and_spread, print_header, print_row
from validation.sources import single_sources

import conebin as cb
from conebin.formats.findings import BAD_FIT

EVENTS = 30_000
RUNS_EACH = 20
_OWN_SEEDS = 1_000_000


def flooded(events: float, seed: int, radius: float = 43, **options) -> xr.Dataset:
    flood = cb.simulate("reference", cb.disc(radius), events=events, seed=seed)
    return cb.build_response(runs=flood, **options)


CALIBRATIONS = {
    "thin-flood": ("A flood of 100,000 events", lambda seed: flooded(1e5, seed)),
    "flood": ("A flood of 2 million", lambda seed: flooded(2e6, seed)),
    "points": (
        "25 point runs of 40,000",
        lambda seed: cb.build_response(runs=responses.point_runs(responses.FULL, seed)),
    ),
}


def calibrated_sources(
    build: Callable[[int], xr.Dataset], seeds: Sequence[int], each: int = RUNS_EACH
) -> pd.DataFrame:
    """The rows of `single_sources`, with a response of its own for `each` runs."""
    groups = [seeds[first : first + each] for first in range(0, len(seeds), each)]
    return pd.concat(
        single_sources(build(_OWN_SEEDS + 100 * group[0]), EVENTS, group) for group in groups
    )


def main() -> None:
    given = arguments(__doc__, 200, tuple(CALIBRATIONS))
    print_header(
        *("Calibration", "Runs", "68% radius", "Truth in the circle", "Squared miss / variance"),
        *("Fluence pull: mean, spread", "Runs with a second source", "Fits with p < 0.01"),
    )
    for name, build in map(CALIBRATIONS.get, given.parts):
        runs = calibrated_sources(build, given.seeds)
        print_row(
            *(name, len(runs), f"{runs.radius.median():.3f}°", f"{runs.in_circle.mean():.1%}"),
            *(f"{runs.squared_miss.mean():.2f}", mean_and_spread(runs.pull)),
            *(sum(runs.listed > 1), sum(runs.p_value < BAD_FIT)),
        )


if __name__ == "__main__":
    main()
