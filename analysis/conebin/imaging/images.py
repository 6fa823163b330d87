"""The images dataset: each method's estimate, labelled."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from conebin.estimation.estimate import Estimate, History
from conebin.events.table import event_counts
from conebin.grids.sky import ImageGrid
from conebin.imaging.peak import peak_position
from conebin.responses.projection import Model
from conebin.simulation.sky import Sky
from conebin.support.arrays import Matrix
from conebin.support.schema import Variable, label

VARIABLES = {
    "method": Variable("method"),
    "line": Variable("emitted energy", "keV"),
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
FIGURES = ("seconds", "iterations", "converged", "log_likelihood", "optimality_gap")


def assemble_images(
    model: Model,
    estimates: Mapping[str, Estimate],
    settings: Mapping[str, Any] | None = None,
    findings: xr.Dataset | None = None,
) -> xr.Dataset:
    """Label the estimates of a model as images, with the `findings` of inference, if any.

    `settings` records what was asked for.
    """
    grid, lines = model.grid, len(model.lines) > 1
    sky_dims = ("line", *grid.dims) if lines else grid.dims
    shares = np.stack([estimate.share for estimate in estimates.values()])
    counts, background = np.hsplit(model.problem.total * shares, [model.sky_columns])
    intensity = _intensity(model, counts)
    peaks = [peak_position(model, each.reshape(-1, grid.pixels).sum(axis=0)) for each in intensity]

    shape = (len(estimates), *model.sky_shape)
    variables: dict[str, Any] = {
        "intensity": (("method", *sky_dims), intensity.reshape(shape)),
        "counts": (("method", *sky_dims), counts.reshape(shape)),
        "positive_pixels": ("method", np.count_nonzero(counts, axis=1)),
    }
    for name in FIGURES:
        variables[name] = ("method", [getattr(each, name) for each in estimates.values()])
    for dim, values in zip(grid.dims, np.transpose(peaks), strict=True):
        variables[f"peak_{dim}"] = ("method", values)
    variables |= _histories([estimate.history for estimate in estimates.values()])
    if model.sensitivity is not None:
        variables["sensitivity"] = (sky_dims, model.sensitivity.reshape(model.sky_shape))
    if (truth := _truth(model)) is not None:
        variables["truth"] = (sky_dims, truth)

    coords: dict[str, Any] = {"method": np.array(list(estimates), dtype=object)}
    if lines:
        coords["line"] = list(model.lines)
    if model.backgrounds:
        coords["background"] = np.array(model.backgrounds, dtype=object)
        variables["background_counts"] = (("method", "background"), background)
    images = label(xr.Dataset(variables, grid.coords()).assign_coords(coords), VARIABLES)
    if model.sensitivity is None:
        images["intensity"].attrs["units"] = "counts"
    images.attrs = _attrs(model, estimates) | {"settings": dict(settings or {})}
    if findings is None:
        return images
    merged = images.merge(findings, compat="override", join="exact")
    return merged.assign_attrs(findings.attrs)


def _intensity(model: Model, counts: Matrix) -> Matrix:
    """N ρ / s, or the counts themselves where no effective area is known."""
    if model.sensitivity is None:
        return counts.copy()
    seen = model.sensitivity > 0
    return np.divide(counts, model.sensitivity, out=np.zeros_like(counts), where=seen)


def _histories(histories: list[History]) -> dict[str, Any]:
    steps = max(1, *(len(history.iteration) for history in histories))
    variables = {}
    for field in fields(History):
        padded = np.full((len(histories), steps), np.nan)
        for row, history in zip(padded, histories, strict=True):
            row[: len(history.iteration)] = getattr(history, field.name)
        variables[f"history_{field.name}"] = (("method", "step"), padded)
    return variables


def _true_sky(model: Model) -> list[dict[str, Any]]:
    """The simulated sky, if it was given in the frame of the image."""
    attrs = model.events.attrs
    same_frame = attrs.get("sky_frame", "camera") == model.grid.frame
    return attrs.get("sky", []) if same_frame else []


def _truth(model: Model) -> Matrix | None:
    records, grid = _true_sky(model), model.grid
    if not records or not isinstance(grid, ImageGrid):
        return None

    def render(line: float | None) -> Matrix:
        chosen = [each for each in records if line is None or each.get("line") in (None, line)]
        return Sky.from_records(chosen).render(grid) if chosen else np.zeros(grid.shape)

    lines = model.lines if len(model.events.attrs.get("line", ())) > 1 else ()
    planes = [np.reshape(render(line), -1) for line in lines or [None]]
    return np.reshape(planes, model.sky_shape) if len(planes) == model.planes else None


def _attrs(model: Model, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    events = model.events
    attrs = {
        "kind": "images",
        **model.grid.attrs(),
        "response": model.response_method,
        "arm_fwhm": float(model.arm_fwhm),
        "line": list(model.lines),
        "events": event_counts(events),
        "inputs": list(events.attrs.get("inputs", [])),
        "chosen": {method: each.chosen for method, each in estimates.items() if each.chosen},
    }
    return attrs | ({"sky": sky} if (sky := _true_sky(model)) else {})
