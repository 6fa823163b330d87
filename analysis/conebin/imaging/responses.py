"""Which response images some events: one that is given, a camera's own, or the cone's."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import CameraLike, camera_from_toml, load_camera
from conebin.grids.binning import Binning, BinningLike, default_events, load_binning
from conebin.grids.sky import ImageGrid
from conebin.imaging.lines import lines_for_camera
from conebin.imaging.matching import check_camera, check_lines
from conebin.physics.lines import Lines, parse_lines
from conebin.responses.cone.field import Field, check_field
from conebin.responses.cube.cached import cached_response
from conebin.storage.store import load_store
from conebin.support.errors import InputError
from conebin.support.schema import require_kind

logger = logging.getLogger(__name__)

CONE = "cone"

ResponseLike = xr.Dataset | str | os.PathLike[str]


def is_cone(response: ResponseLike | None) -> bool:
    return isinstance(response, str) and response.lower() == CONE


def choose_response(
    events: xr.Dataset,
    response: ResponseLike | None = None,
    *,
    camera: CameraLike | None = None,
    line: Lines | None = None,
    binning: BinningLike | None = None,
    centre: Sequence[float] | None = None,
    field: Field = None,
) -> xr.Dataset | None:
    """The response cube for `events`, checked against them, or None for the cone response.

    `centre` and `field` are in the camera frame, and move the pixels of a camera's response.
    """
    if response is not None and camera is not None:
        raise InputError("Both --response and --camera were given. Keep one of them.")
    if response is None and camera is None and events.attrs.get("camera"):
        camera = camera_from_toml(events.attrs["camera"])
        logger.info(
            "Using the camera %r, which the events record. --camera or --response changes that.",
            camera.name,
        )
    if camera is not None:
        return _camera_response(events, load_camera(camera), line, binning, centre, field)
    if response is None or is_cone(response):
        if binning is not None:
            raise InputError(
                "--binning sets the bins of a camera's response, and no camera is in use. "
                "Add --camera, or choose the image with --centre and --field."
            )
        if response is None:
            logger.info(
                "No camera is named, so the cone response is used and the images are in counts. "
                "--camera or --response changes that."
            )
        return None
    if binning is not None or centre is not None or field is not None:
        raise InputError(
            "A response brings its own pixels and bins. Leave out --binning, --centre and "
            "--field, or give --camera instead of --response."
        )
    return _given_response(events, response, line)


def _camera_response(
    events: xr.Dataset,
    camera: Camera,
    line: Lines | None,
    binning: BinningLike | None,
    centre: Sequence[float] | None,
    field: Field,
) -> xr.Dataset:
    # All checks come first, since building a response takes a while.
    bins = _moved(load_binning("paper" if binning is None else binning), centre, field)
    lines = lines_for_camera(events, line)
    check_lines(events, [camera.energy_window(each) for each in lines])
    check_camera(events, camera)
    return cached_response(camera, line=lines, binning=bins)


def _given_response(events: xr.Dataset, choice: ResponseLike, line: Lines | None) -> xr.Dataset:
    response = load_store(choice) if isinstance(choice, str | os.PathLike) else choice
    if isinstance(choice, str | os.PathLike) and response.attrs["kind"] != "response":
        raise InputError(
            f"{choice}: holds {response.attrs['kind']}, not a response. "
            "Build one with `conebin response`, or give --camera."
        )
    require_kind(response, "response")
    windows = response.attrs["energy_window"]
    for energy in () if line is None else parse_lines(line):
        if not any(low <= energy <= high for low, high in windows):
            built_for = ", ".join(f"{each:g}" for each in response.attrs["line"])
            raise InputError(
                f"The response is for {built_for} keV, not for {energy:g} keV. "
                "Leave out --line, or build a response for that line."
            )
    check_lines(events, windows)
    if response.attrs.get("camera"):
        check_camera(events, camera_from_toml(response.attrs["camera"]))
    return response


def _moved(binning: Binning, centre: Sequence[float] | None, field: Field) -> Binning:
    """The same data bins, and pixels no larger, on another field."""
    if centre is None and field is None:
        return binning
    check_field("camera", centre, field)
    grid = binning.grid
    if isinstance(field, str):
        grid = ImageGrid.all_sky(max(grid.pixel_size))
    elif field is not None:
        width, height = np.broadcast_to(field, 2).tolist()
        size = (width, min(height, 180))
        across, up = (math.ceil(s / pixel) for s, pixel in zip(size, grid.pixel_size, strict=True))
        grid = replace(grid, size=size, shape=(across, up))
    if centre is not None:
        grid = replace(grid, centre=(centre[0], centre[1]))
    return Binning(grid, binning.space, default_events(grid, binning.space))
