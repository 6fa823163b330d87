"""The figures of a reconstruction as plain values: what `--json` prints."""

from typing import Any

import xarray as xr

from conebin.formats.findings import report
from conebin.imaging.images import FIGURES


def summarise(images: xr.Dataset) -> dict[str, Any]:
    """Events, frame, each method's convergence and peak, and what inference found."""
    attrs = images.attrs
    return {
        "events": attrs["events"],
        "frame": attrs["frame"],
        "response": attrs["response"],
        "line": attrs["line"],
        "arm_fwhm": attrs["arm_fwhm"],
        "gain": attrs.get("gain", 1.0),
        "units": images["intensity"].attrs["units"],
        "methods": {
            str(method): _figures(images.sel({"method": method}))
            for method in images["method"].values
        },
        **report(images),
    }


def _figures(image: xr.Dataset) -> dict[str, Any]:
    figures = {name: image[name].values.item() for name in (*FIGURES, "positive_pixels")}
    peak = {
        name.removeprefix("peak_"): float(image[name])
        for name in map(str, image.data_vars)
        if name.startswith("peak_")
    }
    return figures | {"peak": dict(sorted(peak.items()))}
