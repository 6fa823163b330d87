"""The images dataset: each method's estimate, labelled."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from conebin.estimation.estimate import Estimate, History
from conebin.events.exposure import Poses
from conebin.events.table import event_counts
from conebin.formats.findings import report
from conebin.imaging.activity import with_activity
from conebin.imaging.extent import extent
from conebin.imaging.peak import peak_position
from conebin.responses.projection import Projection
from conebin.simulation.sky import Sky
from conebin.support.arrays import Matrix
from conebin.support.schema import Variable, label

VARIABLES = {
    "method": Variable("method"),
    "intensity": Variable("intensity", "photons/cm²"),
    "counts": Variable("recorded events", "counts"),
    "truth": Variable("true intensity", "photons/cm²"),
    "sensitivity": Variable("effective area", "cm²"),
    "seconds": Variable("time", "s"),
    "iterations": Variable("iterations"),
    "converged": Variable("converged"),
    "log_likelihood": Variable("log likelihood", "nats"),
    "optimality_gap": Variable("optimality gap", "nats"),
    "positive_pixels": Variable("positive pixels"),
    "peak_alpha": Variable("longitude of the peak", "deg"),
    "peak_delta": Variable("latitude of the peak", "deg"),
    "peak_x": Variable("x of the peak", "mm"),
    "peak_y": Variable("y of the peak", "mm"),
    "peak_z": Variable("z of the peak", "mm"),
    "history_iteration": Variable("iteration"),
    "history_seconds": Variable("time", "s"),
    "history_log_likelihood": Variable("log likelihood", "nats"),
    "history_gap": Variable("optimality gap", "nats"),
    "background": Variable("background"),
    "background_counts": Variable("background events", "counts"),
}
_DRAWN_POSES = 500
_OF_THE_RUN = ("gain", "live_time", "live_time_origin")
FIGURES = ("seconds", "iterations", "converged", "log_likelihood", "optimality_gap")


def assemble_images(
    projection: Projection,
    estimates: Mapping[str, Estimate],
    settings: Mapping[str, Any] | None = None,
    findings: xr.Dataset | None = None,
) -> xr.Dataset:
    """Label the estimates of a projection as images, with the `findings` of inference, if any.

    `settings` records what was asked for.
    """
    domain, grid = projection.domain, projection.grid
    shares = np.stack([estimate.share for estimate in estimates.values()])
    counts, background = np.hsplit(projection.problem.total * shares, [domain.size])
    intensity = _intensity(projection, counts)
    peaks = [
        peak_position(projection, each.reshape(-1, grid.pixels).sum(axis=0)) for each in intensity
    ]

    shape = (len(estimates), *domain.shape)
    variables: dict[str, Any] = {
        "intensity": (("method", *domain.dims), intensity.reshape(shape)),
        "counts": (("method", *domain.dims), counts.reshape(shape)),
        "positive_pixels": ("method", np.count_nonzero(counts, axis=1)),
    }
    for name in FIGURES:
        variables[name] = ("method", [getattr(each, name) for each in estimates.values()])
    for dim, values in zip(grid.coordinate_names, np.transpose(peaks), strict=True):
        variables[f"peak_{dim}"] = ("method", values)
    variables |= _histories([estimate.history for estimate in estimates.values()])
    if projection.sensitivity is not None:
        variables["sensitivity"] = (domain.dims, projection.sensitivity.reshape(domain.shape))
    if (truth := _truth(projection)) is not None:
        variables["truth"] = (domain.dims, truth)

    coords: dict[str, Any] = {"method": np.array(list(estimates), dtype=object)}
    if projection.backgrounds:
        coords["background"] = np.array(
            [each.name for each in projection.backgrounds], dtype=object
        )
        variables["background_counts"] = (("method", "background"), background)
    images = label(xr.Dataset(variables, domain.coords()).assign_coords(coords), VARIABLES)
    if projection.sensitivity is None:
        images["intensity"].attrs["units"] = "counts"
    elif projection.per_second:
        images["intensity"].attrs["units"] += "/s"
        images["sensitivity"].attrs.update(long_name="exposure", units="cm² s")
    else:
        images["intensity"].attrs["units"] = projection.units
        images["sensitivity"].attrs["units"] = projection.sensitivity_units
    images.attrs = _attrs(projection, estimates) | {"settings": dict(settings or {})}
    if findings is None:
        return with_activity(images, projection)
    merged = images.merge(findings, compat="override", join="exact")
    return with_activity(merged.assign_attrs(findings.attrs), projection)


def _intensity(projection: Projection, counts: Matrix) -> Matrix:
    """N ρ / s, or the counts themselves where no effective area is known."""
    if projection.sensitivity is None:
        return counts.copy()
    seen = projection.sensitivity > 0
    return np.divide(counts, projection.sensitivity, out=np.zeros_like(counts), where=seen)


def _histories(histories: list[History]) -> dict[str, Any]:
    steps = max(1, *(len(history.iteration) for history in histories))
    variables = {}
    for field in fields(History):
        padded = np.full((len(histories), steps), np.nan)
        for row, history in zip(padded, histories, strict=True):
            row[: len(history.iteration)] = getattr(history, field.name)
        variables[f"history_{field.name}"] = (("method", "step"), padded)
    return variables


def _true_sky(projection: Projection) -> list[dict[str, Any]]:
    """The simulated sky, if it was given in the frame of the image."""
    attrs = projection.events.attrs
    same_frame = attrs.get("sky_frame", "camera") == projection.grid.frame
    return attrs.get("sky", []) if same_frame else []


def _truth(projection: Projection) -> Matrix | None:
    """Each plane holds the sources of its own line, if the simulation had several."""
    records, domain = _true_sky(projection), projection.domain
    several = len(projection.events.attrs.get("line", ())) > 1
    if not records or (domain.planes > 1 and not several):
        return None
    lines = projection.observation.energies.lines if several else ()
    planes = []
    for line in lines if len(lines) == domain.planes else [None] * domain.planes:
        chosen = [each for each in records if line is None or each.get("line") in (None, line)]
        plane = domain.grid.rendered(Sky.from_records(chosen or records).render)
        if plane is None:
            return None
        planes.append(plane * bool(chosen))
    return np.reshape(planes, domain.shape)


def _attrs(projection: Projection, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    events = projection.events
    attrs = {
        "kind": "images",
        **projection.grid.attrs(),
        "response": projection.name,
        "arm_fwhm": float(projection.arm_fwhm),
        "line": list(projection.observation.energies.lines),
        "events": event_counts(events),
        "inputs": list(events.attrs.get("inputs", [])),
        "chosen": {method: each.chosen for method, each in estimates.items() if each.chosen},
    }
    attrs |= {key: events.attrs[key] for key in _OF_THE_RUN if key in events.attrs}
    if "path" in events.attrs:
        attrs["path"] = Poses.of(events, most=_DRAWN_POSES).origins.round(1).tolist()
    attrs |= extent(projection)
    if projection.windows and not attrs["line"]:
        attrs["bands"] = [list(each) for each in projection.windows]
    return attrs | ({"sky": sky} if (sky := _true_sky(projection)) else {})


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
