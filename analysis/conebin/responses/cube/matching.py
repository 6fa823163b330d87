"""Checks that events belong to the response, or to the camera, that is to image them."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from conebin.cameras.camera import Camera
from conebin.cameras.geometry import outside
from conebin.cameras.load import camera_from_toml, load_camera
from conebin.events.spectrum import find_lines
from conebin.events.table import BLOCK_EVENTS, POSITIONS, blocks, has_positions, stacked
from conebin.responses.lines import scale_fault
from conebin.support.errors import InputError, warn
from conebin.support.typed import Span

# Shares of events that the camera cannot have recorded, above which to warn and to refuse.
_FOREIGN_WARNING, _FOREIGN_ERROR = 0.02, 0.5

# Selections that a response knows nothing of. Time and --first only shorten the exposure.
_BIASING = tuple(f"{name} out of range" for name in ("e1", "e2", "theta", "lever arm", "hits"))


def check_camera(events: xr.Dataset, camera: Camera) -> None:
    """Refuse events whose hits lie outside `camera`, and warn of ones that it may not describe."""
    share = _foreign_share(events, camera)
    if share > _FOREIGN_WARNING:
        message = (
            f"{share:.0%} of the events have a hit outside the scatterers or absorbers of the "
            f"camera {camera.name!r}, so they seem to come from another camera. Give their own "
            "camera with --camera, check --length-unit, or image without one: --response cone."
        )
        if share > _FOREIGN_ERROR:
            raise InputError(message)
        warn(message)
    elif recorded := events.attrs.get("camera"):
        simulated = camera_from_toml(recorded)
        if simulated.fingerprint() != camera.fingerprint():
            warn(
                f"The events were simulated in another camera ({simulated.name!r}) than the "
                f"response's ({camera.name!r}): their settings differ, so the image may be wrong. "
                "Leave out --camera and --response to use the events' own camera."
            )
    elif camera.fingerprint() == load_camera("reference").fingerprint():
        warn(
            "The reference camera is the paper's idealisation, in which electrons leave their "
            "energy on the spot, and these events do not record that it simulated them. If their "
            "electrons were real, fluences come out too low: by about a third at 662 keV. For "
            "such events, give --camera a copy of its file with electron_range = true."
        )


def check_lines(events: xr.Dataset, windows: Sequence[Sequence[float]]) -> None:
    """Refuse events that are known to be of other lines than the response's energy windows."""

    def in_window(energy: float) -> bool:
        return any(low <= energy <= high for low, high in windows)

    recorded, peaks = events.attrs.get("line"), find_lines(events.isel(event=slice(BLOCK_EVENTS)))
    energies = recorded or [peak.energy for peak in peaks]
    if not energies or any(map(in_window, energies)):
        return
    # A measured spectrum may hide a faint line of the right energy beside a bright one.
    if recorded or not any(_has_energy(block, windows) for block in blocks(events)):
        fault = scale_fault(peaks, round(float(np.mean(windows[0])), 1))
        ranges = ", ".join(f"{low:.1f} to {high:.1f}" for low, high in windows)
        raise InputError(
            f"The events' line is at {energies[0]:.1f} keV, and they show none in the response's "
            f"energy window of {ranges} keV. Use a response for --line {energies[0]:.0f}, "
            f"or check --energy-unit. {fault}".strip()
        )


def check_selection(
    events: xr.Dataset, windows: Sequence[Sequence[float]], energy: Span | None
) -> None:
    """Warn if a selection has removed events that a response with these windows allows for."""
    biasing = list(_BIASING)
    if energy is not None:
        low, high = energy[0] or 0, energy[1] or math.inf
        if any(low > start or high < end for start, end in windows):
            biasing.append("energy out of range")
    if causes := [reason for reason in biasing if events.attrs["dropped"].get(reason)]:
        warn(
            f"The response allows for events that the selection removed ({', '.join(causes)}), "
            "so fluences come out low and the image may be distorted. "
            "Widen the selection, or use --response cone, which follows it."
        )


def _has_energy(events: xr.Dataset, windows: Sequence[Sequence[float]]) -> bool:
    energy = (events["e1"] + events["e2"]).values
    return any(((low <= energy) & (energy <= high)).any() for low, high in windows)


def _foreign_share(events: xr.Dataset, camera: Camera) -> float:
    if not has_positions(events):
        return 0.0
    sample = next(blocks(events[list(POSITIONS)])).isel(event=slice(20_000))
    return float(
        np.mean(outside(camera, stacked(sample, POSITIONS[:3]), stacked(sample, POSITIONS[3:])))
    )
