"""How a dataset says what it is. Each kind declares its own variables with `Variable`."""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from conebin.support.errors import InputError

KINDS = ("events", "response", "images", "measurement")


class Variable(NamedTuple):
    """The words that label a variable in every plot and file."""

    long_name: str
    units: str = ""


def label(dataset: xr.Dataset, variables: Mapping[str, Variable]) -> xr.Dataset:
    """Set `long_name` and `units` on the declared variables that `dataset` holds, in place."""
    for name, variable in variables.items():
        if name in dataset.variables:
            attrs = dataset.variables[name].attrs
            attrs["long_name"] = variable.long_name
            if variable.units:
                attrs["units"] = variable.units
    return dataset


def require_kind(dataset: object, kind: str) -> None:
    """Raise an InputError unless `dataset` is one of conebin's datasets of this kind."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"Expected a dataset of {kind}, but got a {type(dataset).__name__}. "
            "Open files and stores with conebin.load or conebin.read_events first."
        )
    found = dataset.attrs.get("kind")
    if found != kind:
        held = f"holds {found}" if found in KINDS else "was not made by conebin"
        raise InputError(f"Expected {kind}, but this dataset {held}. Check the arguments' order.")
