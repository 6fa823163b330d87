"""A response from deterministic integration of the Klein-Nishina formula over the camera."""

from functools import partial

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.responses.cube.assembly import Plan, Workplace, assemble_response
from conebin.responses.cube.dataset import Block, Layout
from conebin.responses.cube.model_camera import arm_attrs, camera_attrs
from conebin.responses.cube.recipe import digest
from conebin.simulation.weighted import Tally


def plan_klein_nishina(camera: Camera, layout: Layout) -> Plan:
    recipe = digest("klein-nishina", camera.to_toml(), repr(layout))
    return Plan(layout, recipe, partial(_build, camera, layout))


def _build(camera: Camera, layout: Layout, place: Workplace) -> xr.Dataset:
    tally, attrs = partial(_integrate, camera, layout), camera_attrs("klein-nishina", camera)
    arm = partial(arm_attrs, camera, layout)
    return assemble_response(layout, tally, place, attrs, slow_attrs=arm)


def _integrate(camera: Camera, layout: Layout, block: Block) -> Tally:
    from conebin.responses.cube.klein_nishina.columns import integrate_pixels  # SciPy loads slowly.

    line, windows = layout.lines[block.line], np.array(layout.windows)
    return integrate_pixels(camera, line, windows, layout.binning, block.pixels)
