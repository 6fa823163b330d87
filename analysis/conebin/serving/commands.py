"""The command lines that give the same images as a plan.

They are for a POSIX shell, in a folder that holds the files under the names that visitors see.
"""

import shlex
from collections.abc import Iterable
from typing import Any

from conebin.cameras.load import load_camera
from conebin.imaging.responses import CONE
from conebin.imaging.solve import DEFAULT_METHODS
from conebin.inference.infer import DEFAULT_THRESHOLD
from conebin.physics.lines import DEFAULT_LINE, parse_lines
from conebin.serving.plan import REFERENCE, Plan
from conebin.serving.skies import parse_sources

STORE = "reproduced.zarr"
_SIMULATED, _CAMERA, _FIGURE = "simulated.zarr", "simulated.toml", "reproduced.pdf"

Options = list[tuple[str, object]]


def image_commands(plan: Plan) -> list[str]:
    """They leave the images in STORE."""
    if plan.settings.source == "simulate":
        return [*_simulate(plan), _image(plan, [_SIMULATED])]
    return [_image(plan, plan.event_names)]


def figure_command(store: str, zoom: dict[str, slice], options: dict[str, Any]) -> str:
    if not zoom and not options:
        return _command("convert", [store, _FIGURE], [])
    cuts = ", ".join(f"{dim}=slice({ends.start}, {ends.stop})" for dim, ends in zoom.items())
    images = f"cb.load({store!r})" + (f".sel({cuts})" if cuts else "")
    arguments = ", ".join([images, *(f"{name}={value!r}" for name, value in options.items())])
    code = f"import conebin as cb; cb.draw_figure({arguments}).savefig({_FIGURE!r})"
    return f"python - <<'END'\n{code}\nEND"


def _simulate(plan: Plan) -> list[str]:
    settings, entry = plan.settings, plan.served_response
    camera, lines = plan.simulated_with()
    commands, camera_file = [], ""
    if entry and entry.kind == "camera":
        camera_file = entry.name
    elif camera.fingerprint() != load_camera(REFERENCE).fingerprint():
        camera_file = _CAMERA  # Only the served response records this camera.
        commands.append(f"printf %s {shlex.quote(camera.to_toml())} > {_CAMERA}")
    options: Options = [
        (shape, _joined(numbers) + (f"@{line}" if line else ""))
        for shape, numbers, line in parse_sources(settings.sky)
    ]
    options += [
        ("camera", camera_file),
        ("line", "" if lines == parse_lines(DEFAULT_LINE) else _joined(lines)),
        ("events", settings.events),
        ("seed", settings.seed),
        ("output", _SIMULATED),
    ]
    return [*commands, _command("simulate", [], options)]


def _image(plan: Plan, files: list[str]) -> str:
    settings, entry, orientation = plan.settings, plan.served_response, plan.orientation_path
    options: Options = []
    if settings.source != "simulate":
        options += [*settings.reading.items(), ("orientation", orientation and orientation.name)]
    if entry:
        options.append((entry.kind, entry.name))
    elif settings.response:
        options.append(("response" if settings.response == CONE else "camera", settings.response))
    spans = settings.cuts | {"energy": settings.energy or ()}
    options += [(name, _joined(span, ":")) for name, span in spans.items()]
    options += [
        ("first", settings.first_used),
        ("line", settings.line),
        ("binning", "" if settings.binning == "paper" else settings.binning),
        ("frame", settings.frame),
        ("centre", _joined(settings.centre_position or ())),
        ("field", settings.field),
        ("volume", ",".join(_joined(axis, ":") for axis in settings.bounds or ())),
        ("background", plan.background_name),
        ("method", "" if settings.methods == DEFAULT_METHODS else ",".join(settings.methods)),
        ("beta", settings.beta),
        ("threshold", "" if settings.threshold == DEFAULT_THRESHOLD else str(settings.threshold)),
        *(("upper-limit", _joined(place)) for place in settings.limit_positions),
        *(("region", _joined(place)) for place in settings.region_circles),
        ("seed", settings.seed),
        ("output", STORE),
    ]
    return _command("image", files, options)


def _joined(numbers: Iterable[float | None], separator: str = ",") -> str:
    return separator.join("" if each is None else str(each).removesuffix(".0") for each in numbers)


def _command(name: str, files: list[str], options: Options) -> str:
    """Options that are empty or zero are at their defaults, and are left out."""
    # A leading ./ keeps a name such as "-o" from being read as an option.
    words = [f"./{file}" if file.startswith("-") else file for file in files]
    for flag, value in options:
        words += [f"--{flag.replace('_', '-')}", str(value)] if value else []
    return shlex.join(["conebin", name, *words])
