"""Image simulated skies with the cone response, which is told nothing about the camera.

Run as `python -m validation.cone_response [WORD...]`; words choose among the skies by name.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

import conebin as cb
from conebin.grids.directions import separation, to_vector
from conebin.simulation.sky import Sky


@dataclass(frozen=True)
class Case:
    """The truth lies `inner` to `outer` degrees from `centre`."""

    name: str
    sky: Sky
    events: int
    centre: tuple[float, float]
    inner: float = 0.0
    outer: float = 0.0
    line: float = 661.657
    arm: float | None = None


def _point(name: str, events: int, centre: tuple[float, float], line: float = 661.657) -> Case:
    return Case(name, cb.point(*centre), events, centre, line=line)


_FIVE = (
    cb.point(0, 0)
    + cb.point(8, 0, flux=0.5)
    + cb.point(-30, 20, flux=0.2)
    + cb.point(40, -30, flux=0.1)
    + cb.point(10, 25, flux=0.05)
)
CASES = (
    _point("Point at 150 keV", 10_000, (20, -10), line=150),
    _point("Point at 2 MeV, 70° off axis", 10_000, (-70, 10), line=2000),
    _point("Point behind the camera", 10_000, (160, 30)),
    _point("Point, few events", 30, (20, -10)),
    _point("Point, many events", 2_000_000, (20, -10)),
    Case("Five points, fluxes 1 to 0.05", _FIVE, 30_000, (0, 0)),
    Case(
        "Point in 50 times its flux from all round",
        cb.point(5, 5) + cb.disc(180, flux=50),
        30_000,
        (5, 5),
    ),
    Case("Ring, 16° to 24°", cb.ring(16, 24), 30_000, (0, 0), 16, 24),
    Case("Disc of 10° radius", cb.disc(10), 30_000, (0, 0), 0, 10),
    Case("Disc of 10° radius, `--arm 2.6`", cb.disc(10), 30_000, (0, 0), 0, 10, arm=2.6),
)


def shape_cell(case: Case, mle: xr.Dataset) -> str:
    """A point's miss, or the median radius of extended emission beside the true one."""
    centre = to_vector(*case.centre)
    if not case.outer:
        peak = to_vector(float(mle.peak_alpha), float(mle.peak_delta))
        return f"peak misses by {separation(peak, centre):.2f}°"
    radii = separation(to_vector(mle.longitude.values, mle.latitude.values), centre)
    median = np.quantile(radii, 0.5, weights=mle.counts.values, method="inverted_cdf")
    return f"median radius {median:.1f}°, true {np.hypot(case.inner, case.outer) / 2**0.5:.1f}°"


def row(case: Case) -> str:
    events = cb.simulate("reference", case.sky, line=case.line, events=case.events, seed=1)
    # Without its record of the sky, this is a file from an unknown camera.
    del events.attrs["sky"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cb.ConebinWarning)
        images = cb.reconstruct(events, "cone", arm=case.arm)
    cells = (
        case.name,
        f"{case.events:,}",
        f"{images.attrs['arm_fwhm']:.1f}°",
        f"{2 * float(images.alpha_edge[-1]):g}°",
        shape_cell(case, images.sel({"method": "mle"})),
        f"{len(caught)}",
    )
    return f"| {' | '.join(cells)} |"


def main(words: list[str]) -> None:
    print("| Sky | Events | ARM | Field | MLE image | Warnings |")
    print("|---" * 6 + "|")
    for case in CASES:
        if not words or any(word.lower() in case.name.lower() for word in words):
            print(row(case), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
