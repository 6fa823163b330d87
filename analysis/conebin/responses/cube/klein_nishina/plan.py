"""A response from deterministic integration of the Klein-Nishina formula over the camera."""

from functools import partial

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.responses.cube.assembly import PendingBuild, Workplace, assemble_response
from conebin.responses.cube.dataset import Block, Layout
from conebin.responses.cube.model_camera import arm_attrs, camera_attrs
from conebin.responses.cube.recipe import digest
from conebin.simulation.weighted import Tally
from conebin.support.errors import InputError, warn


def plan_klein_nishina(camera: Camera, layout: Layout) -> PendingBuild:
    _check_camera(camera)
    recipe = digest("klein-nishina", camera.to_toml(), repr(layout))
    return PendingBuild(layout, recipe, partial(_build, camera, layout))


def _check_camera(camera: Camera) -> None:
    if not camera.is_layered:
        raise InputError(
            f"The camera {camera.name!r} has a turn, heads, a depth_sigma or most_hits above 2, "
            "which the Klein-Nishina integral cannot follow. Use --method monte-carlo."
        )
    faults = [
        "keeps electrons on the spot, so its areas are too high" * camera.electron_range,
        "takes the higher hit for the scatter" * (not camera.has_fixed_order),
    ]
    if any(faults):
        warn(
            f"Unlike the camera {camera.name!r}, the Klein-Nishina integral "
            f"{', and '.join(filter(None, faults))}. --method monte-carlo follows the camera."
        )


def _build(camera: Camera, layout: Layout, place: Workplace) -> xr.Dataset:
    tally, attrs = partial(_integrate, camera, layout), camera_attrs("klein-nishina", camera)
    arm = partial(arm_attrs, camera, layout)
    return assemble_response(layout, tally, place, attrs, slow_attrs=arm)


def _integrate(camera: Camera, layout: Layout, block: Block) -> Tally:
    from conebin.responses.cube.klein_nishina.columns import integrate_pixels  # SciPy loads slowly.

    line, windows = layout.lines[block.line], np.array(layout.windows)
    return integrate_pixels(camera, line, windows, layout.binning, block.pixels)
