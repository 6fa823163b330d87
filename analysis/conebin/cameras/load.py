"""Reading a camera from its TOML file, with errors that name the key."""

import os
from functools import lru_cache
from importlib.resources import files
from typing import Any, TypeAlias

from pydantic import ValidationError

from conebin.cameras.camera import MAX_HITS, ROLES, Camera, Head, Resolution, Stack
from conebin.support.errors import InputError, did_you_mean
from conebin.support.settings_file import parse_settings, read_settings
from conebin.support.typed import in_home

CameraLike: TypeAlias = Camera | str | os.PathLike[str]

_PAIR = "Give two numbers in mm, as in [100, 80]"
_REMEDIES = {
    "layers": "Describe each stack of layers in a table that begins with [[layers]]",
    "material": 'Give a name or formula in quotes, such as "Si", "CZT" or "LaBr3"',
    "role": f"Give one of {', '.join(ROLES)}",
    "size": f"{_PAIR}, or one for a square",
    "pitch": "Give a pixel's width in mm, or two, as in [2, 3]",
    "offset": "Give the x and y of the layer's centre in mm, as in [10, 0]",
    "resolution": "Write it as { constant = 2, statistical = 0, proportional = 0.01 }",
    "constant": "Give a FWHM in keV",
    "statistical": "Give the FWHM in keV divided by the root of the energy in keV",
    "proportional": "Give the FWHM as a fraction of the energy, such as 0.01 for 1%",
    "threshold": "Give a plain number in keV",
    "density": "Give a plain number in g/cm³",
    "count": "Give the number of layers",
    "window": "Give half the energy window's width in FWHM, such as 2",
    "electron_range": "Write true or false",
    "most_hits": f"Give the most pixels that an event may fire, from 2 to {MAX_HITS}",
    "order": 'Give "likelihood" or "height"',
    "turn": "Give the degrees about x, y and z, as in [0, 90, 0]",
    "shift": "Give x, y and z in mm, as in [100, 0, 0]",
    "heads": "Describe each head in a table that begins with [[heads]]",
    "name": "Give a short text in quotes",
}


def load_camera(camera: CameraLike = "reference") -> Camera:
    """The built-in "reference" camera, or the one in a TOML file (mm and keV).

    >>> import conebin as cb
    >>> camera = cb.load_camera("reference")
    >>> [(stack.count, stack.material) for stack in camera.layers]
    [(25, 'Si'), (25, 'CdTe')]

    `to_toml` gives a file to start your own from:

    >>> from pathlib import Path
    >>> _ = Path("mine.toml").write_text(camera.to_toml().replace("CdTe", "CZT"))
    >>> cb.load_camera("mine.toml").layers[1].material
    'CZT'
    """
    if isinstance(camera, Camera):
        return camera
    if not isinstance(camera, str | os.PathLike):
        raise InputError(
            f'A {type(camera).__name__} is no camera. Give "reference" or a TOML file.'
        )
    if isinstance(camera, str) and camera.strip().lower() == "reference":
        return camera_from_toml(
            files("conebin.cameras").joinpath("reference.toml").read_text("utf-8")
        )
    path = in_home(camera)
    if not os.path.isfile(path):  # noqa: PTH113 (pathlib raises on a name that is too long)
        raise InputError(
            f"There is no camera file {str(camera)!r}. "
            'Give the path of a TOML file, or "reference" for the built-in camera.'
        )
    return _validate({"name": path.stem, **read_settings(path)}, str(path))


@lru_cache(maxsize=16)
def camera_from_toml(text: str) -> Camera:
    """The camera that events or a response recorded with `Camera.to_toml`."""
    origin = "the recorded camera"
    settings = parse_settings(text, origin)
    camera = _validate(settings, origin)
    # A record states its order wherever that matters, unless it is from before there was a choice.
    if "electron_range" in settings and not {"order", "most_hits"} & settings.keys():
        return camera if camera.roles_give_order else camera.model_copy(update={"order": "height"})
    return camera


def _validate(settings: dict[str, Any], origin: str) -> Camera:
    try:
        return Camera.model_validate(settings)
    except ValidationError as error:
        # A misspelt key also makes the right one go missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(f"{origin}{_describe(first)}") from None


def _describe(error: Any) -> str:
    """The place, the cause and the remedy of one of pydantic's errors."""
    path = error["loc"]
    place = f", [[{path[0]}]] {path[1] + 1}: " if len(path) > 1 else ": "
    if error["type"] == "value_error":
        return place + str(error["ctx"]["error"])
    *parents, key = (part for part in path if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        if parents and key in Camera.model_fields:
            return f"{place}{key} is a key of the whole camera. Move it above the first [[layers]]."
        if parents != ["layers"] and key in Stack.model_fields:
            return f"{place}{key} is a key of a stack. Move it to just below its [[layers]] line."
        known = (Camera, Head if path[0] == "heads" else Stack, Resolution)[
            len(parents)
        ].model_fields
        return f"{place}unknown key {key!r}. {did_you_mean(key, known)}"
    remedy = _REMEDIES.get(key, "Give a plain number in mm")
    if error["type"] == "missing" and path[-1] == key:
        return f"{place}{key} is missing. {remedy}."
    limited = error["type"].startswith(("greater", "less"))
    if key in ("layers", "heads") and error["type"] == "too_long":
        return f"{place}at most {error['ctx']['max_length']} [[{key}]] fit. Join some with count."
    cause = f", but {error['msg'].removeprefix('Input ').replace('should', 'must')}" * limited
    return f"{place}{key} is {error['input']!r:.60}{cause}. {remedy}."
