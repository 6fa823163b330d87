"""What the responses computed from a model of the camera have in common."""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from conebin.cameras.camera import Camera
from conebin.events.arm import fit_arm
from conebin.responses.cube.dataset import Layout, Windows
from conebin.simulation.simulate import simulate
from conebin.simulation.sky import point

_ARM_EVENTS = 60_000


def energy_bands(camera: Camera, lines: tuple[float, ...]) -> Windows:
    """The camera's window round each line. Two that overlap share the overlap equally."""
    windows = np.array([camera.energy_window(line) for line in lines], float)
    for lower, upper in pairwise(np.argsort(lines)):
        if windows[lower, 1] > windows[upper, 0]:
            windows[lower, 1] = windows[upper, 0] = (windows[lower, 1] + windows[upper, 0]) / 2
    return tuple((low, high) for low, high in windows.tolist())


def camera_attrs(method: str, camera: Camera) -> dict[str, Any]:
    """The attributes of a new response, but for its ARM."""
    return {"method": method, "camera": camera.to_toml(), "seeds": [], "settings": {}, "inputs": []}


def arm_attrs(camera: Camera, layout: Layout) -> dict[str, Any]:
    """The ARM of the first line, at the field's centre."""
    return {"arm_fwhm": simulated_arm_fwhm(camera, layout.lines[0], layout.binning.grid.centre)}


@lru_cache(maxsize=32)
def simulated_arm_fwhm(camera: Camera, line: float, centre: tuple[float, float]) -> float:
    events = simulate(camera, point(*centre), line=line, events=_ARM_EVENTS, seed=0)
    return float(fit_arm(events, centre)["fwhm"])
