"""A choice of pixels and data bins: `paper`, `fine`, or the user's own TOML file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from conebin.grids.data_space import DataSpace
from conebin.grids.sky import ImageGrid
from conebin.support.errors import InputError, did_you_mean
from conebin.support.settings_file import read_settings
from conebin.support.typed import in_home

PAPER_EVENTS = 28_817_844


@dataclass(frozen=True)
class Binning:
    """Pixels, data bins, and the effective events that a response on them takes by default."""

    grid: ImageGrid
    space: DataSpace
    events: int = PAPER_EVENTS

    @classmethod
    def from_dataset(cls, response: xr.Dataset) -> "Binning":
        """The binning of a response."""
        return cls(ImageGrid.from_dataset(response), DataSpace.from_dataset(response))


BinningLike = Binning | str | os.PathLike[str] | Mapping[str, Any]

NAMED = {
    "paper": Binning(ImageGrid(), DataSpace()),
    "fine": Binning(ImageGrid(), DataSpace(shape=(63, 63, 96)), 20 * PAPER_EVENTS),
}

# Each section's keys: the argument it sets, its type, and how many values it takes.
_KEYS: dict[str, dict[str, tuple[str, type, int]]] = {
    "image": {
        "pixels": ("shape", int, 2),
        "field": ("size", float, 2),
        "centre": ("centre", float, 2),
    },
    "data": {
        "bins": ("shape", int, 3),
        "w_limit": ("w_limit", float, 1),
        "cos_theta": ("cos_theta_range", float, 2),
    },
}
_ONE_VALUE_SERVES_ALL = ("pixels", "field")


def load_binning(binning: BinningLike) -> Binning:
    """The binning of this name, TOML file or dictionary, where a missing key is the paper's."""
    if isinstance(binning, Binning):
        return binning
    if isinstance(binning, Mapping):
        return _from_settings(binning)
    if str(binning).lower() in NAMED:
        return NAMED[str(binning).lower()]
    path = in_home(str(binning))
    if not path.is_file():
        raise InputError(
            f"The binning {str(binning)!r} is neither a name nor a TOML file. "
            + did_you_mean(str(binning), NAMED)
        )
    settings = read_settings(path)
    try:
        return _from_settings(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def default_events(grid: ImageGrid, space: DataSpace) -> int:
    """The paper's events for each pixel, and more for finer bins, in the proportion `fine` has."""
    paper, fine = NAMED["paper"], NAMED["fine"]
    finer = max(1, fine.events / paper.events * space.bins / fine.space.bins)
    return round(paper.events * finer * grid.pixels / paper.grid.pixels)


def _from_settings(settings: Mapping[str, Any]) -> Binning:
    _check_keys(settings, _KEYS, "the binning")
    grid = ImageGrid(**_arguments(settings, "image"))
    space = DataSpace(**_arguments(settings, "data"))
    return Binning(grid, space, default_events(grid, space))


def _check_keys(table: Any, known: dict[str, Any], place: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a section with the keys {', '.join(known)}.")
    for key in table:
        if key not in known:
            raise InputError(f"{place} has an unknown key {key!r}. {did_you_mean(key, known)}")


def _arguments(settings: Mapping[str, Any], section: str) -> dict[str, Any]:
    table = settings.get(section, {})
    _check_keys(table, _KEYS[section], f"[{section}]")
    arguments = {}
    for key, value in table.items():
        argument, kind, count = _KEYS[section][key]
        value = value.tolist() if hasattr(value, "tolist") else value
        values = list(value) if isinstance(value, list | tuple) else [value]
        if key in _ONE_VALUE_SERVES_ALL and len(values) == 1:
            values = values * count
        if len(values) != count or any(type(each) not in (int, kind) for each in values):
            numbers = "whole number" if kind is int else "number"
            wanted = f"a list of {count} {numbers}s" if count > 1 else f"one {numbers}"
            raise InputError(f"[{section}] {key} is {value!r}. Give {wanted}.")
        arguments[argument] = tuple(values) if count > 1 else values[0]
    return arguments
