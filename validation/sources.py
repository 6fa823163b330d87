"""The source list of the reference camera: its errors, its false alarms and its upper limits.

Run as `python -m validation.sources [coverage] [false-alarms] [limits] [--runs 400]`.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import chi2, norm
from validation.observations import (
    arguments,
    mean_and_spread,
    misses,
    observe,
    print_header,
    print_row,
    pull,
    random_position,
)

import conebin as cb
from conebin.grids.directions import rotation_to, to_angles, to_vector
from conebin.grids.sphere import COVERAGE
from conebin.inference.search import DEFAULT_THRESHOLD
from conebin.responses.cube.cached import cached_response
from conebin.simulation.sky import Sky

FIVE_PERCENT = float(norm.isf(0.05))
FLOOD = cb.disc(50)
"""An even sky that reaches past the corners of the paper's field."""


def single_sources(response: xr.Dataset, events: int, seeds: Iterable[int]) -> pd.DataFrame:
    """One row for each observation of a point at a random position.

    `squared_miss` is in variances, along each axis, so its mean is 1 if the errors are right.
    """
    rows = []
    for seed in seeds:
        truth = random_position(response, seed)
        findings, (fluence,) = observe(response, cb.point(*truth), events, seed)
        first = findings.isel(source=0)
        ellipses = _in_ellipses(first, truth)
        rows.append(
            {
                "listed": findings.sizes["source"],
                "radius": float(first["source_position_error"]),
                "in_circle": bool(misses(findings, [truth])[0, 0] < first["source_position_error"]),
                "in_ellipse": ellipses < 1,
                "squared_miss": ellipses**2 * chi2.ppf(COVERAGE, 2) / 2,
                "pull": pull(findings, "source_fluence", fluence),
                "p_value": float(findings["fit_p_value"]),
            }
        )
    return pd.DataFrame(rows)


def chance_of_misses(runs: pd.DataFrame, scale: float = 1.0) -> float:
    """That misses are so large, or so small, for errors `scale` times those stated.

    Each run gives three degrees of freedom: two of position, and the fluence.
    """
    total, degrees = np.sum(2 * runs.squared_miss + runs.pull**2) / scale**2, 3 * len(runs)
    return 2 * min(chi2.cdf(total, degrees), chi2.sf(total, degrees))


def highest_peaks(response: xr.Dataset, sky: Sky, events: int, seeds: Iterable[int]) -> np.ndarray:
    """The significance of each field's best source, or zero if none passes the 5% threshold."""
    found = (observe(response, sky, events, seed, threshold=FIVE_PERCENT)[0] for seed in seeds)
    return np.array([each["source_significance"].values.max(initial=0) for each in found])


def faint_sources(response: xr.Dataset, share: float, seeds: Iterable[int]) -> pd.DataFrame:
    """Limits and region totals at a point that has `share` of the flux of a bright one."""
    rows = []
    for seed in seeds:
        truth = random_position(response, seed)
        bright = -np.copysign(7, truth)
        sky = cb.point(*truth, flux=share) + cb.point(*bright)
        requests = {"upper_limits": [truth], "regions": [(*truth, 4), (*bright, 4)]}
        findings, fluences = observe(response, sky, 3000, seed, **requests)
        rows.append(
            {
                "limit_holds": bool(findings["limit_fluence"][0] > fluences[0]),
                "faint_pull": pull(findings, "region_fluence", fluences[0]),
                "bright_pull": pull(findings, "region_fluence", fluences[1], 1),
            }
        )
    return pd.DataFrame(rows)


def _in_ellipses(source: xr.Dataset, truth: np.ndarray) -> float:
    """The miss, as a multiple of the error ellipse."""
    centre = float(source["source_alpha"]), float(source["source_delta"])
    east, north = to_angles(to_vector(*truth) @ rotation_to(centre))
    turned = (north + 1j * east) * np.exp(-1j * np.radians(float(source["source_error_angle"])))
    major, minor = float(source["source_error_major"]), float(source["source_error_minor"])
    return float(np.hypot(turned.real / major, turned.imag / minor))


def main() -> None:
    given = arguments(__doc__, 400, ("coverage", "false-alarms", "limits"))
    response = cached_response("reference").load()
    if "coverage" in given.parts:
        print_header(
            *("Events", "Runs", "68% radius", "Truth in the circle", "In the ellipse"),
            *("Fluence pull: mean, spread", "Runs with a second source", "Fits with p < 0.01"),
        )
        for events in (300, 30_000):
            runs = single_sources(response, events, given.seeds)
            print_row(
                *(f"{events:,}", len(runs), f"{runs.radius.median():.3f}°"),
                *(f"{runs.in_circle.mean():.1%}", f"{runs.in_ellipse.mean():.1%}"),
                *(mean_and_spread(runs.pull), sum(runs.listed > 1), sum(runs.p_value < 0.01)),
            )
    if "false-alarms" in given.parts:
        print_header("Events", "Fields", "Pass the 5% threshold", "Pass the default threshold")
        for events in (300, 3_000):
            peaks = highest_peaks(response, FLOOD, events, given.seeds)
            passed = f"{np.mean(peaks > 0):.1%}", sum(peaks > DEFAULT_THRESHOLD)
            print_row(f"{events:,}", len(peaks), *passed)
    if "limits" in given.parts:
        print_header(
            *("Faint / bright", "Runs", "95% limit holds"),
            *("Faint region's pull: mean, spread", "Bright region's"),
        )
        for share in (0.01, 0.1):
            runs = faint_sources(response, share, given.seeds[: len(given.seeds) // 2])
            pulls = mean_and_spread(runs.faint_pull), mean_and_spread(runs.bright_pull)
            print_row(share, len(runs), f"{runs.limit_holds.mean():.1%}", *pulls)


if __name__ == "__main__":
    main()
