"""CoReSi's text: the number of hits, then an index, x, y, z and energy for each hit slot."""

from collections.abc import Iterator, Sequence

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.table import Table, complete_rows

_SLOT = 5


def is_coresi(table: Table) -> bool:
    slots, extra = divmod(len(table.names) - 1, _SLOT)
    return (
        not any(table.names)
        and slots >= 2
        and not extra
        and bool(table.first_rows)
        and all(_fits(cells, slots) for cells in table.first_rows[:-1] or table.first_rows)
    )


def _fits(cells: Sequence[str], slots: int) -> bool:
    try:
        hits, *indices = (float(cell) for cell in (cells[0], *cells[1 : _SLOT * slots : _SLOT]))
    except ValueError:
        return False
    return hits in range(1, slots + 1) and all(
        index == slot or (slot > hits and index == 0) for slot, index in enumerate(indices, 1)
    )


def coresi_events(table: Table, reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout("CoReSi text")
    slots = range(1, len(table.names) // _SLOT + 1)
    wanted = {"hits": 0} | {f"e{slot}": _SLOT * slot for slot in slots}
    wanted |= {
        f"{axis}{slot}": _SLOT * slot - 3 + k for slot in (1, 2) for k, axis in enumerate("xyz")
    }
    for columns in table.pieces(wanted):
        hits = columns["hits"]
        later = [np.where(hits >= slot, columns.pop(f"e{slot}"), 0) for slot in slots[1:]]
        with np.errstate(all="ignore"):
            columns["e2"] = np.sum(later, axis=0)
        yield complete_rows(columns, reading)
