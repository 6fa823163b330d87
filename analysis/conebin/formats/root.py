"""ROOT files: each tree is a table."""

from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from conebin.formats.reading import Reading
from conebin.formats.tables.arrays import Array, array_table
from conebin.formats.tables.table import Table

_TREES = ["TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple"]


def root_tables(path: Path, reading: Reading) -> Generator[Table]:
    import uproot

    # An open file, as uproot reads a colon in a name as the way to an object inside.
    with path.open("rb") as stream, uproot.open(stream, array_cache=None) as file:
        for name in dict.fromkeys(file.keys(filter_classname=_TREES, cycle=False)):
            yield _table(file[name], f"{reading.name}, tree {name}", reading)


def _table(tree: Any, place: str, reading: Reading) -> Table:
    arrays = [
        array
        for key in tree.keys()  # noqa: SIM118
        for array in _leaves(tree[key], key.rsplit("/", 1)[-1])
    ]
    return array_table(place, arrays, tree.num_entries, reading)


def _leaves(branch: Any, name: str) -> list[Array]:
    """A branch with several leaves, as in "x1/F:y1/F", is a record."""
    cell: Any = getattr(getattr(branch, "interpretation", None), "from_dtype", np.dtype(object))

    def read(rows: slice, leaf: str = "") -> Any:
        values = branch.array(entry_start=rows.start, entry_stop=rows.stop, library="np")
        return values[leaf] if leaf else values

    if cell.names:
        return [Array(leaf, partial(read, leaf=leaf), cell=cell[leaf]) for leaf in cell.names]
    return [Array(name, read, cell=cell)]
