"""What one version of conebin writes, and where it falls short of what another wrote.

`python -m validation.release.outputs COMMAND...` runs the commands in the current folder with
whichever conebin is on the path. It uses only names that every release has.
"""

import json
import pickle
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits
from click.testing import CliRunner

import conebin as cb
from conebin.cli.main import main as conebin

STORES = (".zarr", ".nc")
# Their keys are data, such as reasons for dropping an event, not part of the interface.
TALLIES = ("dropped", "skipped")


def run(commands):
    """Keeps what each command prints as JSON, and what each store holds as a pickle."""
    for number, command in enumerate(commands):
        result = CliRunner().invoke(conebin, shlex.split(command), catch_exceptions=False)
        if result.exit_code:
            sys.exit(f"conebin {command}\n{result.stderr}")
        if "--json" in command:
            Path(f"{number}-{command.split()[0]}.json").write_text(result.stdout, encoding="utf-8")
    for path in [each for each in Path().iterdir() if each.suffix in STORES]:
        dataset = cb.load(path).load()
        Path(f"{path}.pickle").write_bytes(pickle.dumps(dataset))
        if "source_counts" in dataset:
            Path(f"{path}.sources.pickle").write_bytes(pickle.dumps(cb.source_table(dataset)))


def breaks(old, new):
    """What a program that reads the folder `old` would miss in `new`, a line for each file."""
    found = []
    for path in sorted(old.iterdir()):
        layout = _LAYOUTS.get(path.suffix, lambda _: set())
        if not (new / path.name).exists():
            found.append(f"{path.name} is not written")
        elif lost := layout(path) - layout(new / path.name):
            found.append(f"{path.name} lost {'; '.join(sorted(lost))}")
    return found


def key_paths(value, path=""):
    """Dotted paths to the values in a JSON object. The items of a list share its path."""
    if isinstance(value, list) and value:
        return set().union(*(key_paths(each, path) for each in value))
    if isinstance(value, dict) and not path.endswith(TALLIES):
        return set().union(*(key_paths(each, f"{path}.{key}") for key, each in value.items()))
    return {path.removeprefix(".")}


def _keys(value):
    """With each key's parents, so that an empty list may become a full one."""
    paths = [path.split(".") for path in key_paths(value)]
    return {".".join(path[:end]) for path in paths for end in range(1, len(path) + 1)}


def _table(table, name=""):
    """Columns may be added at the end, but no text to a table of numbers."""
    numeric = [pd.api.types.is_numeric_dtype(each) for each in table.dtypes]
    columns = {f"{name}column {place}, {label}" for place, label in enumerate(table.columns)}
    return columns | ({f"{name}having only numbers"} if all(numeric) and len(table) else set())


def _fits(path):
    facts = set()
    with fits.open(path) as hdus:
        for hdu in hdus:
            facts |= {f"{hdu.name} {hdu.ver}, keyword {key}" for key in hdu.header}
            if isinstance(hdu, fits.BinTableHDU):
                columns = {name: np.array(hdu.data[name].tolist()) for name in hdu.columns.names}
                facts |= _table(pd.DataFrame(columns), f"{hdu.name} ")
    return facts - {each for each in facts if each.endswith("CONTINUE")}


def _pickled(path):
    value = pickle.loads(path.read_bytes())
    if not isinstance(value, xr.Dataset):
        return _table(value)
    return {f"attribute {key}" for key in _keys(value.attrs)} | {
        f"{name} along {each.dims} in {each.attrs.get('units')}"
        for name, each in value.variables.items()
    }


_LAYOUTS = {
    ".json": lambda path: _keys(json.loads(path.read_text(encoding="utf-8"))),
    ".csv": lambda path: _table(pd.read_csv(path)),
    ".parquet": lambda path: _table(pd.read_parquet(path)),
    ".fits": _fits,
    ".tra": lambda path: {line[:2] for line in path.read_text(encoding="utf-8").splitlines()},
    ".pickle": _pickled,
}

if __name__ == "__main__":
    run(sys.argv[1:])
