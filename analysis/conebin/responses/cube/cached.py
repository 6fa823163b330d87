"""A camera's response, built once and then kept in the user's cache."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from conebin.cameras.load import CameraLike, load_camera
from conebin.grids.binning import BinningLike, load_binning
from conebin.physics.lines import DEFAULT_LINE, Lines, parse_lines
from conebin.responses.cube.recipe import digest
from conebin.storage.cache import cached_or_built

logger = logging.getLogger(__name__)


def cached_response(
    camera: CameraLike, *, line: Lines = DEFAULT_LINE, binning: BinningLike = "paper", seed: int = 0
) -> xr.Dataset:
    """The Monte Carlo response with the binning's default statistics."""
    camera, lines, binning = load_camera(camera), parse_lines(line), load_binning(binning)
    build = partial(_build, camera=camera, line=lines, binning=binning, seed=seed)
    response = cached_or_built(digest(camera.fingerprint(), lines, repr(binning), seed), build)
    # Cameras that differ only in name share a response.
    return response.assign_attrs(camera=camera.to_toml())


def _build(store: Path | None, **settings: Any) -> xr.Dataset:
    from conebin.responses.cube.build import build_response  # A warm cache needs no transport.

    if store is not None:
        logger.info("This response is not in the cache yet. It is built once, and kept there.")
    return build_response(store=store, **settings)
