"""The camera, line and energy window of a calibration, from what is given or from its runs."""

import logging
import math

from conebin.cameras.camera import Camera
from conebin.cameras.load import camera_from_toml
from conebin.events.spectrum import find_lines
from conebin.responses.cube.calibration.runs import Run
from conebin.support.errors import InputError
from conebin.support.typed import Span

logger = logging.getLogger(__name__)

_WINDOW_FWHM = 2  # On each side of a measured line.


def common_camera(runs: list[Run], given: Camera | None) -> Camera | None:
    """The one camera that all runs share, if any of them records it."""
    camera = given
    for text, name in {run.events.attrs.get("camera"): run.name for run in runs}.items():
        if text:
            recorded = camera_from_toml(text)
            camera = camera or recorded
            if recorded.fingerprint() != camera.fingerprint():
                raise InputError(
                    f"{name}: recorded by the camera {recorded.name}, which differs from this "
                    f"response's, {camera.name}. Give only runs of one camera."
                )
    return camera


def line_and_window(
    runs: list[Run], camera: Camera | None, lines: tuple[float, ...] | None, energy: Span | None
) -> tuple[float, tuple[float, float]]:
    """The line, and the range of E₁ + E₂ that belongs to it, in keV."""
    recorded = {line: run.name for run in runs for line in run.events.attrs.get("line") or ()}
    wanted = lines or tuple(recorded)[:1]
    if len(wanted) > 1:
        raise InputError(
            f"A calibration serves one line, not {len(wanted)}. Build a response for each, "
            f"as with --line {wanted[0]:g}."
        )
    for line, name in recorded.items():
        if not math.isclose(line, wanted[0], rel_tol=2e-3):
            raise InputError(
                f"{name}: holds photons of {line:g} keV, and this response is for "
                f"{wanted[0]:g} keV. Give only runs of one line."
            )
    if energy is not None:
        low, high = _checked_window(energy)
        return wanted[0] if wanted else (low + high) / 2, (low, high)
    if camera is not None and wanted:
        return wanted[0], camera.energy_window(wanted[0])
    line, window = _measured_line(max(runs, key=lambda run: run.events.sizes["event"]), wanted)
    window = window if camera is None else camera.energy_window(line)
    logger.info(
        "Calibrating at %.1f keV, from %.1f to %.1f keV; --line and --energy change that.",
        line,
        *window,
    )
    return line, window


def _checked_window(energy: Span) -> tuple[float, float]:
    low, high = energy
    if low is None or high is None or not 0 <= low < high < math.inf:
        raise InputError(
            "A response's energy window needs two rising ends. Give --energy LOW:HIGH."
        )
    return float(low), float(high)


def _measured_line(run: Run, wanted: tuple[float, ...]) -> tuple[float, tuple[float, float]]:
    for found in find_lines(run.first_events()):
        reach = _WINDOW_FWHM * found.fwhm
        if not wanted or abs(found.energy - wanted[0]) <= reach:
            line = wanted[0] if wanted else found.energy
            return line, (found.energy - reach, found.energy + reach)
    near = f" near {wanted[0]:g} keV" if wanted else ""
    raise InputError(f"{run.name}: the spectrum shows no line{near}. Give --energy LOW:HIGH.")
