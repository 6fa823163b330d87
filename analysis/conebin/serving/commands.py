"""The command lines that give the same images as a request.

They are for a POSIX shell, in a folder that holds the files under the names that visitors see.
"""

import shlex
from collections.abc import Iterable
from typing import Any

import xarray as xr

from conebin.cameras.load import load_camera
from conebin.imaging.option import as_text
from conebin.imaging.settings import OPTIONS
from conebin.physics.lines import DEFAULT_LINE, parse_lines
from conebin.serving.named_files import REFERENCE
from conebin.serving.request import Request, Simulation
from conebin.views.comparison.view import View
from conebin.views.scene import Scene

STORE, _MEASUREMENT = "reproduced.zarr", "measured.zarr"
_SIMULATED, _CAMERA, _FIGURE = "simulated.zarr", "simulated.toml", "reproduced.pdf"


def image_commands(request: Request) -> list[str]:
    """They leave the images in STORE."""
    image = _analyse("image", request, request.settings.of(), STORE)
    if isinstance(request.source, Simulation):
        return [*_simulate(request.source, request), image]
    return [image]


def measure_command(request: Request) -> str:
    """It follows the `image_commands`."""
    options = request.settings.of("read", "select", "project", "measure")
    options["threshold"] = request.settings.threshold
    return _analyse("measure", request, options, _MEASUREMENT)


def _analyse(name: str, request: Request, options: dict[str, Any], output: str) -> str:
    flags = [
        (OPTIONS[key].flag, text)
        for key, value in options.items()
        if value != OPTIONS[key].default
        for text in OPTIONS[key].texts(value)
    ]
    return _command(name, request.event_names or [_SIMULATED], [*flags, ("--output", output)])


def figure_options(images: xr.Dataset, view: View) -> tuple[dict[str, slice], dict[str, Any]]:
    """The view for `draw_figure`: a selection that zooms in, and keywords that are not default."""
    scene = Scene(images)
    options: dict[str, Any] = {} if view.scale == View.scale else {"scale": view.scale}
    if (element := view.whole_cursor(scene)[1:]) and scene.flat.cells[element] >= 0:
        options["through"] = tuple(scene.coordinates(element).round(4).tolist())
    zoom = {}
    if view.zoom and not scene.flat.resampled:
        shown = [axis for axis in range(3) if axis != view.hidden_axis(scene)]
        for axis, ends in zip(shown, (view.zoom[:2], view.zoom[2:]), strict=True):
            half = scene.flat.rulers[axis].step / 2
            low, high = round(min(ends) - half, 3), round(max(ends) + half, 3)
            zoom[scene.grid.dims[axis]] = slice(low, high)
    return zoom, options


def figure_command(store: str, zoom: dict[str, slice], options: dict[str, Any]) -> str:
    if not zoom and not options:
        return _command("convert", [store, _FIGURE], [])
    cuts = ", ".join(f"{dim}=slice({ends.start}, {ends.stop})" for dim, ends in zoom.items())
    images = f"cb.load({store!r})" + (f".sel({cuts})" if cuts else "")
    arguments = ", ".join([images, *(f"{name}={value!r}" for name, value in options.items())])
    code = f"import conebin as cb; cb.draw_figure({arguments}).savefig({_FIGURE!r})"
    return f"python - <<'END'\n{code}\nEND"


def _simulate(simulation: Simulation, request: Request) -> list[str]:
    commands, camera = [], request.settings.camera
    flags = [
        (f"--{shape}", as_text(numbers) + (f"@{line}" if line else ""))
        for shape, numbers, line in simulation.sources
    ]
    if camera not in (None, REFERENCE):
        flags.append(("--camera", str(camera)))
    elif simulation.camera.fingerprint() != load_camera(REFERENCE).fingerprint():
        flags.append(("--camera", _CAMERA))  # Only the served response records this camera.
        commands.append(f"printf %s {shlex.quote(simulation.camera.to_toml())} > {_CAMERA}")
    if simulation.lines != parse_lines(DEFAULT_LINE):
        flags.append(("--line", as_text(simulation.lines)))
    flags += [("--events", str(simulation.events)), ("--seed", str(simulation.seed))]
    return [*commands, _command("simulate", [], [*flags, ("--output", _SIMULATED)])]


def _command(name: str, files: list[str], flags: Iterable[tuple[str, str]]) -> str:
    """It may replace its own output, so that the script can be run again."""
    # A leading ./ keeps a name such as "-o" from being read as an option.
    words = [f"./{file}" if file.startswith("-") else file for file in files]
    words += [word for pair in flags for word in pair]
    return shlex.join(["conebin", name, *words, "--overwrite"])
