"""Small datasets, and ways to look at a store on disk."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from conebin.events.table import make_events


def images(value=1.0):
    """A dataset whose `intensity` is stored in the chunks c.0.0 to c.2.0, the last one short."""
    intensity = xr.Variable(("alpha", "delta"), value * np.arange(20.0).reshape(5, 4))
    intensity.encoding["chunks"] = (2, 4)
    return xr.Dataset({"intensity": intensity, "scale": value}, attrs={"kind": "images"})


def events(count):
    energies = np.linspace(30, 200, count)
    return make_events({"e1": energies, "e2": 662 - energies, "hits": np.full(count, 2, np.int8)})


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def edit_json(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


class Trap:
    """Makes a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)
