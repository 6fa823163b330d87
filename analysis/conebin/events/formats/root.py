"""ROOT files: each tree is a table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from conebin.events.formats.arrays import array_table
from conebin.events.formats.reading import Reading
from conebin.events.formats.tables import Table

_TREES = ["TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple"]


def root_tables(path: Path, reading: Reading) -> Iterator[Table]:
    import uproot

    # An open file, as uproot reads a colon in a name as the way to an object inside.
    with path.open("rb") as stream, uproot.open(stream, array_cache=None) as file:
        for name in dict.fromkeys(file.keys(filter_classname=_TREES, cycle=False)):
            yield _table(file[name], f"{reading.name}, tree {name}", reading)


def _table(tree: Any, place: str, reading: Reading) -> Table:
    # A branch with several leaves, as in "x1/F:y1/F", is a record.
    sources = [
        (key, leaf)
        for key in tree.keys()  # noqa: SIM118
        for leaf in _leaves(tree[key])
    ]

    def column(index: int, rows: slice) -> Any:
        key, leaf = sources[index]
        values = tree[key].array(entry_start=rows.start, entry_stop=rows.stop, library="np")
        return values[leaf] if leaf else values

    names = [leaf or key.rsplit("/", 1)[-1] for key, leaf in sources]
    return array_table(place, names, tree.num_entries, column, reading)


def _leaves(branch: Any) -> tuple[str, ...]:
    record = getattr(getattr(branch, "interpretation", None), "from_dtype", None)
    return getattr(record, "names", None) or ("",)
