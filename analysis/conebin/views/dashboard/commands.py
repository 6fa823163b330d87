"""The command lines that give the same images as a plan."""

import shlex

from conebin.cameras.load import load_camera
from conebin.imaging.responses import CONE
from conebin.imaging.solve import DEFAULT_METHODS
from conebin.physics.lines import DEFAULT_LINE, parse_lines
from conebin.views.dashboard.plan import REFERENCE, Plan
from conebin.views.dashboard.skies import split_sky

_SIMULATED = "simulated.zarr"


def commands(plan: Plan) -> str:
    """For a POSIX shell, in a folder that holds the files under the names that the visitor sees."""
    # A leading ./ keeps a name such as "-o" from being read as an option.
    files = [f"./{name}" if name.startswith("-") else name for name in plan.event_names]
    if plan.served_file and plan.served_file.kind == "images":
        return _command("convert", [*files, "figure.pdf"], [])
    if plan.settings.source == "simulate":
        return _simulate(plan) + "\n" + _image(plan, [_SIMULATED])
    return _image(plan, files)


def _simulate(plan: Plan) -> str:
    settings, entry = plan.settings, plan.served_response
    camera, lines = plan.simulated_with()
    if entry and entry.kind == "camera":
        camera_file = entry.name
    else:
        is_reference = camera.fingerprint() == load_camera(REFERENCE).fingerprint()
        camera_file = "" if is_reference else f"{camera.name}.toml"
    return _command(
        "simulate",
        [],
        [
            *split_sky(settings.sky),
            ("camera", camera_file),
            ("line", "" if lines == parse_lines(DEFAULT_LINE) else ",".join(map(str, lines))),
            ("events", settings.events),
            ("seed", settings.seed),
            ("output", _SIMULATED),
        ],
    )


def _image(plan: Plan, files: list[str]) -> str:
    settings, entry, orientation = plan.settings, plan.served_response, plan.orientation_path
    options: list[tuple[str, object]] = []
    if settings.source != "simulate":
        options += [
            ("columns", settings.columns),
            ("length-unit", settings.length_unit),
            ("energy-unit", settings.energy_unit),
            ("orientation", orientation.name if orientation else ""),
            ("first", settings.first),
        ]
    if entry:
        options.append((entry.kind, entry.name))
    elif settings.response:
        options.append(("response" if settings.response == CONE else "camera", settings.response))
    window = ("" if end is None else end for end in settings.energy or ())
    options += [
        ("line", settings.line),
        ("energy", ":".join(map(str, window))),
        ("binning", "" if settings.binning == "paper" else settings.binning),
        ("frame", settings.frame),
        ("field", settings.field),
        ("volume", "".join(settings.volume.split())),
        ("method", "" if settings.methods == DEFAULT_METHODS else ",".join(settings.methods)),
        ("beta", settings.beta),
        ("seed", settings.seed),
    ]
    return _command("image", files, options)


def _command(name: str, arguments: list[str], options: list[tuple[str, object]]) -> str:
    """Options that are empty or zero are at their defaults, and are left out."""
    given = [word for flag, value in options if value for word in (f"--{flag}", str(value))]
    return shlex.join(["conebin", name, *arguments, *given])
