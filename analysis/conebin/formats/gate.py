"""GATE's Compton camera output: ordered hits grouped into coincidences, or cones made of them."""

from collections.abc import Iterator, Mapping

import numpy as np

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.columns import NotEvents
from conebin.formats.tables.table import PIECE_ROWS, Table, complete_rows
from conebin.formats.tables.units import KEV_PER_MEV
from conebin.support.errors import InputError

_HIT = {"coincidence": "coincID", "e": "energy"} | {a: f"globalPos{a.upper()}" for a in "xyz"}
_CONE = {"e1": "energy1", "e2": "energyR"}
_CONE |= {f"{axis}{hit}": f"globalPos{axis.upper()}{hit}" for hit in "12" for axis in "xyz"}
_FORMAT = "GATE Compton camera output"


def is_gate_hits(table: Table) -> bool:
    return set(_HIT.values()) <= set(table.names)


def is_gate_cones(table: Table) -> bool:
    return set(_CONE.values()) <= set(table.names)


def gate_cone_events(table: Table, reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout(_FORMAT)
    for cones in table.pieces(_present(_CONE | {"hits": "nSingles"}, table)):
        energies = {name: KEV_PER_MEV * cones[name] for name in ("e1", "e2")}
        yield complete_rows(cones | energies, reading)


def gate_hit_events(table: Table, reading: Reading) -> Iterator[Columns]:
    if table.place.endswith("tree Coincidences"):
        raise NotEvents(
            f"{table.place}: its hits are not in order. Add sequenceRecon to GATE's "
            "coincidence chain, and give the sequenceCoincidence output."
        )
    return _coincidences(table, reading)


def _present(branches: Mapping[str, str], table: Table) -> dict[str, int]:
    return {key: table.names.index(name) for key, name in branches.items() if name in table.names}


def _coincidences(table: Table, reading: Reading) -> Iterator[Columns]:
    reading.has_fixed_layout(_FORMAT)
    wanted = _present(_HIT | {"run": "runID", "time": "time"}, table)
    # A coincidence may go on in the next piece, so the last one waits for it.
    waiting: Columns = {key: np.empty(0) for key in wanted}
    for piece in table.pieces(wanted):
        hits = {key: np.concatenate([waiting[key], piece[key]]) for key in wanted}
        last = _starts(hits)[-1]
        if len(hits["e"]) - last > PIECE_ROWS:
            raise InputError(f"{table.place}: coincID does not change. Check the export.")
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
        "e1": KEV_PER_MEV * hits["e"][first],
        "e2": KEV_PER_MEV * np.add.reduceat(later, starts)[counts >= 2],
        "hits": counts[counts >= 2].astype(float),
    }
    columns |= {f"{axis}{k + 1}": hits[axis][first + k] for axis in "xyz" for k in (0, 1)}
    if "time" in hits:
        columns["time"] = hits["time"][first]
    return complete_rows(columns, reading)
