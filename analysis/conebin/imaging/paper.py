"""The experiments of Ikeda et al. (2014): what they found, and the same figures from our images."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.grids.directions import separation
from conebin.grids.sky import ImageGrid
from conebin.imaging.images import summarise
from conebin.imaging.pipeline import Pipeline
from conebin.imaging.settings import BACK_PROJECTION, Settings
from conebin.simulation.experiments import EXPERIMENTS
from conebin.simulation.simulate import simulate

DRAWN_METHODS = ("mle", "map", BACK_PROJECTION)
# Two sources count as separated when the profile between them dips below this share of the lower.
SEPARATED = 0.6
_RING_RADII = (15, 25)


class Run(NamedTuple):
    seconds: float
    iterations: int


class Published(NamedTuple):
    runs: dict[str, Run]
    map_pixels: int
    finding: str


PUBLISHED = {
    "point": Published(
        {"em": Run(370, 1563), "accelerated-em": Run(133, 514), "map": Run(7.5, 755)},
        98,
        "about one ARM wide",
    ),
    "A": Published({"accelerated-em": Run(320, 770), "map": Run(27, 1642)}, 127, "not separated"),
    "B": Published({"accelerated-em": Run(260, 586), "map": Run(40, 2103)}, 137, "separated"),
    "C": Published({"accelerated-em": Run(120, 274), "map": Run(32, 1554)}, 134, "separated"),
    "D": Published(
        {"accelerated-em": Run(2500, 3121), "map": Run(1700, 13152)}, 668, "empty centre"
    ),
}


def run_experiment(name: str, response: xr.Dataset, seed: int = 0) -> xr.Dataset:
    """Simulate one of the five skies, and image it by `mle` and by the paper's own methods."""
    experiment = EXPERIMENTS[name]
    events = simulate("reference", experiment.sky, events=experiment.events, seed=seed)
    methods = (*DRAWN_METHODS, *PUBLISHED[name].runs)
    settings = Settings(response=response, methods=methods, seed=seed)
    analyses = Pipeline().run(events, settings)  # The paper lists no sources, so it stops early.
    return next(each for each in analyses if tuple(each.estimates) == settings.methods).images()


def beside_the_paper(name: str, images: xr.Dataset) -> dict[str, Any]:
    """An experiment's figures and the published ones, as plain values."""
    summary, published = summarise(images), PUBLISHED[name]
    ours = {method: each | measure(images, method) for method, each in summary["methods"].items()}
    runs = {method: run._asdict() for method, run in published.runs.items()}
    runs["map"]["positive_pixels"] = published.map_pixels
    paper = {"methods": runs, "finding": published.finding}
    return {"events": summary["events"], "methods": ours, "paper": paper}


def measure(images: xr.Dataset, method: str) -> dict[str, Any]:
    """What the paper judges by eye: a point's width, a pair's dip, or the flux in the ring."""
    image = images["intensity"].loc[method]
    profile = image.sel(delta=0, method="nearest")
    points = sorted(source["alpha"] for source in images.attrs["sky"] if source["shape"] == "point")
    if len(points) == 1:
        return {"fwhm": _fwhm(profile)}
    if points:
        return {"dip": _dip(profile, *points)}
    radius = separation(ImageGrid.from_dataset(images).points(), np.array([0.0, 0.0, 1.0]))
    inside = (radius >= _RING_RADII[0]) & (radius <= _RING_RADII[1])
    return {"ring_share": float(image.values.ravel()[inside].sum() / image.sum())}


def describe(figures: dict[str, Any]) -> str:
    """The result of `measure` in words."""
    if "fwhm" in figures:
        return f"{figures['fwhm']:.1f}° wide"
    if "dip" in figures:
        if figures["dip"] >= 1:
            return "one peak"
        verdict = "separated" if figures["dip"] < SEPARATED else "two peaks"
        return f"{verdict}, dip to {figures['dip']:.0%}"
    return f"{figures['ring_share']:.0%} within {_RING_RADII[0]}° to {_RING_RADII[1]}°"


def _fwhm(profile: xr.DataArray) -> float:
    alpha = np.linspace(profile["alpha"].values[0], profile["alpha"].values[-1], 10_000)
    values = np.interp(alpha, profile["alpha"], profile)
    return float(np.ptp(alpha[values >= values.max() / 2]))


def _dip(profile: xr.DataArray, left: float, right: float) -> float:
    """The lowest value between the two sources' peaks, as a share of the lower peak."""
    middle, reach = (left + right) / 2, right - left
    peaks = [
        profile.sel(alpha=slice(low, low + reach)).idxmax().item()
        for low in (middle - reach, middle)
    ]
    return float(profile.sel(alpha=slice(*peaks)).min() / profile.sel(alpha=peaks).min())
