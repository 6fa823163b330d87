"""The files that an observation file names, which must lie in its own folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from conebin.formats.confinement import current_confinement
from conebin.formats.cosipy.binned import is_binned
from conebin.formats.observations import beside, observation_files
from conebin.imaging.settings import OPTIONS
from conebin.storage.location import is_url
from conebin.support.errors import InputError
from conebin.support.settings_file import read_settings

REFERENCE = "reference"


def observations_among(paths: Sequence[Path]) -> list[Path]:
    """The observation files, or else the binned counts. They may name the other paths."""
    found = [path for path in paths if observation_files(path)]
    return [path for path in found if not is_binned(path)] or found


def require_confined(path: Path) -> None:
    """Refuse an observation file that names anything beyond the present confinement."""
    for key, text in () if is_binned(path) else _texts(read_settings(path)):
        option = OPTIONS.get(key.replace("-", "_"))
        if option and (
            not option.kind.is_path or text.lower() in (*option.kind.choices, REFERENCE)
        ):
            continue
        named = Path(beside(path.parent, text, key))
        # An option's file that is not beside this one would be sought where the server runs.
        if (
            is_url(text)
            or not current_confinement().allows(named)
            or (option and not named.exists())
        ):
            raise InputError(
                f"{path.name}: {key} = {text!r} is not in this file's folder. Serve or upload it "
                "together with every file that it names."
            )


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _texts(each, name)
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each, key)
    elif isinstance(value, str):
        yield key, value.replace("\0", "�")
