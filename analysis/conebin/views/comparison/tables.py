"""The comparison's words and numbers: what was imaged, and how each method did."""

import math

import xarray as xr
from markupsafe import Markup

from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.views import markup
from conebin.views.comparison.scene import ANGLE_NAMES, arm_width, is_centred
from conebin.views.markup import NOTHING, number
from conebin.views.style import method_colour, method_title

FRAME_TITLES = {"camera": "camera", "icrs": "ICRS", "galactic": "galactic"}


def summary(images: xr.Dataset) -> Markup:
    """The events, line, response and field behind the images."""
    attrs = images.attrs
    facts = {}
    if events := attrs.get("events"):
        facts["Events used"] = f"{events['used']:,} of {events['read']:,}"
    if lines := attrs.get("line"):
        title = "Lines" if len(lines) > 1 else "Line"
        facts[title] = ", ".join(f"{line:.1f}" for line in lines) + " keV"
    if response := attrs.get("response"):
        facts["Response"] = str(response)
    if arm := arm_width(images):
        facts["ARM FWHM"] = f"{arm:.1f}°"
    grid = grid_of(images)
    if isinstance(grid, ImageGrid):
        facts["Frame"] = FRAME_TITLES[grid.frame]
        if not is_centred(grid):
            facts["Field centre"] = _angles(grid, *grid.centre)
    facts["Pixels" if isinstance(grid, ImageGrid) else "Voxels"] = " × ".join(map(str, grid.shape))
    in_counts = images["intensity"].attrs["units"] == "counts"
    remark = "The images are in counts, not photons/cm²: this response has no effective area."
    return markup.facts(facts) + (markup.note(remark) if in_counts else "")


def _angles(grid: ImageGrid, alpha: float, delta: float) -> str:
    across, up = ANGLE_NAMES[grid.frame]
    return f"{across} {number(alpha, '.2f')}°, {up} {number(delta, '.2f')}°"


def methods_table(images: xr.Dataset) -> Markup:
    header = ["Method", "Time (s)", "Iterations", "Converged", "Gap (nats)", "Positive pixels"]
    grid = grid_of(images)
    if isinstance(grid, ImageGrid):
        header.append("Peak {}, {} (°)".format(*ANGLE_NAMES[grid.frame]))
    else:
        header.append("Peak x, y, z (mm)")
    rows = []
    for index, method in enumerate(images["method"].values.tolist()):
        image = images.isel(method=index)
        iterates = math.isfinite(value_of(image, "log_likelihood"))
        peak = (number(value_of(image, f"peak_{dim}"), ".2f") for dim in grid.dims)
        rows.append(
            [
                markup.key(method_title(method), method_colour(method)),
                number(value_of(image, "seconds"), ".2f"),
                number(value_of(image, "iterations"), ",.0f") if iterates else NOTHING,
                ("yes" if value_of(image, "converged") else "no") if iterates else NOTHING,
                number(value_of(image, "optimality_gap"), ".2g"),
                number(value_of(image, "positive_pixels"), ",.0f"),
                ", ".join(peak),
            ]
        )
    return markup.table(header, rows)


def value_of(dataset: xr.Dataset, name: str) -> float:
    """A scalar variable, or NaN where the dataset has none."""
    return float(dataset[name]) if name in dataset and dataset[name].ndim == 0 else math.nan
