"""Reading a TOML file of settings as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from conebin.support.errors import InputError, warn
from conebin.support.text_encoding import decode_file, wide_encoding

MAX_SETTINGS_BYTES = 10_000_000

_QUOTED = re.compile(r"""^[^#\n]*?(".*?"|'.*?')""", re.MULTILINE)


def read_settings(path: Path) -> dict[str, Any]:
    """The file's tables, with keys in lower case, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a TOML file.") from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path}: too large for a settings file. Give the path of a TOML file.")
    return parse_settings(_decode(raw, path), str(path))


def parse_settings(text: str, origin: str) -> dict[str, Any]:
    """The tables in TOML text, with keys in lower case. `origin` names the text in errors."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    try:
        return _lower_keys(tomllib.loads(text), origin)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{origin}: not valid TOML: {error}. Write each setting as key = value, "
            "with straight quotes round text and a point in decimals."
        ) from None


def _decode(raw: bytes, path: Path) -> str:
    text = decode_file(raw)
    is_unicode = wide_encoding(raw) or raw.endswith(text.encode())
    # Keys and numbers are ASCII, so the code page matters only to text in quotes.
    if not is_unicode and not all(quoted.isascii() for quoted in _QUOTED.findall(text)):
        warn(f"{path} is not in UTF-8, so its names were read as Windows-1252. Save it as UTF-8.")
    return text


def _lower_keys(value: Any, origin: str) -> Any:
    if isinstance(value, list):
        return [_lower_keys(each, origin) for each in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, each in value.items():
        if key.lower() in table:
            raise InputError(f"{origin}: {key!r} is given twice, in two letter cases. Keep one.")
        table[key.lower()] = _lower_keys(each, origin)
    return table
