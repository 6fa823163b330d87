"""What `conebin info` finds in event files and in stores of each kind."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.summary import summarise_events
from conebin.formats.load import load_saved
from conebin.formats.observations import (
    observation_files,
    read_observations,
    summarise_observations,
)
from conebin.formats.read import spooled_events
from conebin.responses.cube.dataset import require_cube
from conebin.storage.header import read_header
from conebin.storage.location import locate
from conebin.storage.store import is_store, load_store


def describe(paths: Sequence[str], reading: Mapping[str, Any]) -> dict[str, Any]:
    """The object that `--json` prints. Neither events nor a response are loaded whole."""
    if files := observation_files(paths):
        return summarise_observations(read_observations(files, **reading))
    saved = None
    form: dict[str, Any] = {"format": "NetCDF"}
    if len(paths) == 1 and is_store(paths[0]):
        saved = load_store(paths[0], lazy=True)
        form = {"format": "store", "format_version": read_header(locate(paths[0])).format_version}
    elif len(paths) == 1:
        saved = load_saved(paths[0])
    if saved is not None and saved.attrs["kind"] != "events":
        figures = {"response": _response, "images": _images, "measurement": _measurement}
        return _recorded(saved) | form | figures[saved.attrs["kind"]](saved)
    with spooled_events(list(paths), **reading) as events:
        return _recorded(events) | summarise_events(events) | ({} if saved is None else form)


def _recorded(dataset: xr.Dataset) -> dict[str, Any]:
    attrs = dataset.attrs
    return {
        "kind": attrs["kind"],
        "inputs": attrs.get("inputs", []),
        "camera": _camera_name(attrs.get("camera")),
        "line": attrs.get("line"),
    }


def _camera_name(text: str | None) -> str | None:
    if text is None:
        return None
    from conebin.cameras.load import camera_from_toml

    return camera_from_toml(text).name


def _response(response: xr.Dataset) -> dict[str, Any]:
    require_cube(response)
    covered = response["covered"].to_numpy()
    area, events = (
        response[name].to_numpy()[covered] if covered.any() else np.zeros(1)
        for name in ("sensitivity", "effective_events")
    )
    return {key: response.attrs.get(key) for key in ("method", "frame", "arm_fwhm", "events")} | {
        "shape": dict(response["probability"].sizes),
        "energy_window": response.attrs["energy_window"],
        "sensitivity": {"min": area.min(), "max": area.max()},
        "covered": covered.mean(),
        "effective_events_per_pixel": np.median(events) if np.isfinite(events).all() else None,
    }


def _images(images: xr.Dataset) -> dict[str, Any]:
    from conebin.imaging.images import summarise

    return summarise(images) | {"shape": dict(images["intensity"].sizes)}


def _measurement(measurement: xr.Dataset) -> dict[str, Any]:
    from conebin.formats.measurement import report
    from conebin.views.measured_facts import measured_facts

    return report(measurement) | {"facts": measured_facts(measurement)}
