"""GATE's Compton camera output: one row a hit, in order, grouped into coincidences."""

from collections.abc import Iterator

import numpy as np

from conebin.events.formats.reading import Columns, Reading
from conebin.events.formats.tables import Table, complete_rows

_BRANCHES = {
    "coincidence": "coincID",
    "e": "energy",
    "x": "globalPosX",
    "y": "globalPosY",
    "z": "globalPosZ",
}
_OPTIONAL = {"run": "runID", "time": "time"}
_KEV_PER_MEV = 1000.0


def is_gate(table: Table) -> bool:
    # The tree "Coincidences" has the same branches, but its hits are not in order.
    return set(_BRANCHES.values()) <= set(table.names) and "tree Coincidences" not in table.place


def gate_events(table: Table, reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout("GATE Compton camera output")
    wanted = {
        key: table.names.index(name)
        for key, name in (_BRANCHES | _OPTIONAL).items()
        if name in table.names
    }
    # A coincidence may go on in the next piece, so the last one waits for it.
    waiting = {key: np.empty(0) for key in wanted}
    for piece in table.pieces(wanted):
        hits = {key: np.concatenate([waiting[key], piece[key]]) for key in wanted}
        last = _starts(hits)[-1]
        waiting = {key: values[last:] for key, values in hits.items()}
        if last:
            yield _events({key: values[:last] for key, values in hits.items()}, reading)
    if len(waiting["e"]):
        yield _events(waiting, reading)


def _starts(hits: Columns) -> np.ndarray:
    changes = [hits[key][1:] != hits[key][:-1] for key in ("coincidence", "run") if key in hits]
    return np.flatnonzero(np.append(True, np.logical_or.reduce(changes)))


def _events(hits: Columns, reading: Reading) -> Columns:
    starts = _starts(hits)
    counts = np.diff(starts, append=len(hits["e"]))
    reading.skipped["single hit"] += int(np.sum(counts < 2))
    later = hits["e"].copy()
    later[starts] = 0
    first = starts[counts >= 2]
    columns = {
        "e1": _KEV_PER_MEV * hits["e"][first],
        "e2": _KEV_PER_MEV * np.add.reduceat(later, starts)[counts >= 2],
        "hits": counts[counts >= 2].astype(float),
    }
    columns |= {f"{axis}{k + 1}": hits[axis][first + k] for axis in "xyz" for k in (0, 1)}
    if "time" in hits:
        columns["time"] = hits["time"][first]
    return complete_rows(columns, reading)
