"""Which response images some events: one that is given, a camera's own, or the cone's."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml, load_camera
from conebin.events.poses import turns
from conebin.formats.cosipy.response import cosi_response
from conebin.grids.binning import Binning, default_events, load_binning
from conebin.grids.grid import Grid
from conebin.grids.sky import ImageGrid
from conebin.imaging.continuum import continuum_bands
from conebin.imaging.settings import CONE, Settings
from conebin.inference.survey import find_clear_sources
from conebin.physics.lines import Lines, parse_lines
from conebin.responses.camera.response import CameraResponse
from conebin.responses.cone.response import ConeResponse
from conebin.responses.cone.survey import Survey
from conebin.responses.cosi.response import CosiResponse
from conebin.responses.cube.cached import cached_response as cached_response
from conebin.responses.cube.dataset import in_order
from conebin.responses.cube.matching import check_camera, check_lines
from conebin.responses.cube.response import CubeResponse
from conebin.responses.lines import lines_for_camera
from conebin.responses.projection import Framing, Response
from conebin.storage.store import load_store
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_WHOLE_SPHERE_PIXEL = 3.0
"""Degrees."""

Build = Callable[..., xr.Dataset]
"""Gives the cube of a camera, `line=` and `binning=`."""


def choose_response(events: xr.Dataset, settings: Settings, build: Build) -> Response:
    """Checked against the events."""
    given, camera = settings.response, settings.camera
    if given is not None and camera is not None:
        raise InputError("Both --response and --camera were given. Keep one of them.")
    if hasattr(given, "project"):
        return given
    is_recorded = bool(events.attrs.get("camera")) and not settings.volume
    is_own = given is None and (camera is not None or is_recorded)
    if not is_own and (settings.photon_index is not None or cosi_response(given) is not None):
        return required_cosi_response(settings)
    if isinstance(given, str) and given.lower() == CONE:
        return _cone_response(settings)
    if settings.volume and camera is None:
        if given is None:
            return _cone_response(settings)
        raise InputError(
            "A stored response is for the far field. Leave out --response, and give --camera."
        )
    if given is None and camera is None:
        if not events.attrs.get("camera"):
            logger.info(
                "No camera is named, so the cone response is used and the images are in counts. "
                "--camera or --response changes that."
            )
            return _cone_response(settings)
        camera = camera_from_toml(events.attrs["camera"])
        logger.info(
            "Using the camera %r, which the events record. --camera or --response changes that.",
            camera.name,
        )
    if settings.arm is not None:
        raise InputError("A camera's response has its own ARM. Use --arm with --response cone.")
    # On the sky the field is the projection's to place, and the cube keeps its own.
    framing = Framing.of(settings.centre, settings.field, None, None)
    is_turning = turns(events, settings.frame or "camera")
    if given is None:
        camera = load_camera(camera)
        is_reference = camera.fingerprint() == load_camera("reference").fingerprint()
        if bands := continuum_bands(events, settings):
            check_camera(events, camera)
        if bands or settings.volume or not (is_reference or settings.binning):
            grid = _usual_grid(camera, framing, settings.frame or "camera", is_turning)
            lights = bands or _checked_lines(events, camera, settings.line)[:1]
            return CameraResponse(camera, lights, Survey(find_clear_sources), grid)
    if settings.healpix and not is_turning:
        raise InputError(
            "In the camera's frame, a response cube has pixels of its own. Leave out --healpix, "
            "or use --response cone."
        )
    framing = Framing() if is_turning else framing
    if given is None:
        # All checks come first, since building a response takes a while.
        bins = _moved(load_binning(settings.binning or "paper"), framing)
        cube = build(
            camera, line=_checked_lines(events, load_camera(camera), settings.line), binning=bins
        )
    elif settings.binning is None and framing == Framing():
        cube = _given_response(events, given, settings.line)
    else:
        raise InputError(
            "A response brings its own pixels and bins. Leave out --binning, --centre and "
            "--field, or give --camera instead of --response."
        )
    return CubeResponse(cube, Survey(find_clear_sources), settings.engine)


def required_cosi_response(settings: Settings) -> CosiResponse:
    if (response := cosi_response(settings.response)) is None:
        _stored_attrs(settings)  # It says what is wrong with a path.
        raise InputError(
            "COSI's binned counts, and --photon-index, need its response. Give --response the .h5 "
            "file, or a store converted from that. For other events, --photon-index needs --camera."
        )
    if settings.arm is not None or settings.binning is not None:
        raise InputError("COSI's response has its own bins and ARM. Leave out --binning and --arm.")
    return CosiResponse(response, settings.photon_index)


def named_camera(settings: Settings) -> Camera | None:
    """The one that is given, or that a given response records."""
    if settings.camera is not None:
        return load_camera(settings.camera)
    recorded = _stored_attrs(settings).get("camera")
    return camera_from_toml(recorded) if recorded else None


def stored_lines(settings: Settings) -> tuple[float, ...]:
    """Those that a given response was built for."""
    return tuple(_stored_attrs(settings).get("line") or ())


def _stored_attrs(settings: Settings) -> dict[str, Any]:
    given = settings.response
    if isinstance(given, str) and given.lower() != CONE and cosi_response(given) is None:
        given = load_store(given, lazy=True)
    return getattr(given, "attrs", {})


def _cone_response(settings: Settings) -> Response:
    if settings.binning is not None:
        raise InputError(
            "--binning sets the bins of a camera's response, and no camera is in use. "
            "Add --camera, or choose the image with --centre and --field."
        )
    return ConeResponse(Survey(find_clear_sources, settings.arm))


def _checked_lines(events: xr.Dataset, camera: Camera, line: Lines | None) -> tuple[float, ...]:
    lines = lines_for_camera(events, line)
    check_lines(events, [camera.energy_window(each) for each in lines])
    check_camera(events, camera)
    return lines


def _usual_grid(camera: Camera, framing: Framing, frame: str, is_turning: bool) -> Grid | None:
    """The paper's pixels for a layered camera, and else the whole sphere, unless told otherwise."""
    if framing.grid is not None:
        return framing.grid
    if camera.is_layered and not is_turning:
        return _moved(load_binning("paper"), framing).grid
    if framing.size == (360, 180) or (framing == Framing() and not camera.is_layered):
        return ImageGrid.all_sky(_WHOLE_SPHERE_PIXEL, frame)
    return None


def _given_response(events: xr.Dataset, choice: xr.Dataset | str, line: Lines | None) -> xr.Dataset:
    response = load_store(choice) if isinstance(choice, str) else choice
    if isinstance(choice, str) and response.attrs["kind"] != "response":
        raise InputError(
            f"{choice}: holds {response.attrs['kind']}, not a response. "
            "Build one with `conebin response`, or give --camera."
        )
    response = in_order(response)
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


def _moved(binning: Binning, framing: Framing) -> Binning:
    """The same data bins, and pixels no larger, on another field."""
    if framing.grid is not None:
        raise InputError("A still camera's cube has pixels of its own. Use --response cone.")
    if framing == Framing():
        return binning
    grid = binning.grid
    if framing.size == (360, 180):
        grid = ImageGrid.all_sky(grid.cell_width)
    elif size := framing.size:
        across, up = (math.ceil(s / pixel) for s, pixel in zip(size, grid.pixel_size, strict=True))
        grid = replace(grid, size=size, shape=(across, up))
    grid = replace(grid, centre=framing.centre or grid.centre)
    return Binning(grid, binning.space, default_events(grid, binning.space))
