"""GATE's Compton camera output: hits grouped into coincidences, or the cones made of them."""

from collections.abc import Iterator
from dataclasses import replace

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.columns import NotEvents
from conebin.formats.tables.layouts import Layout
from conebin.formats.tables.table import Table

_FORMAT = "GATE Compton camera output"
_UNITS = {"mm": "mm", "keV": "MeV"}
_UNITS_10 = {**_UNITS, "s": "ns"}
_SEQUENCE = (
    "Add sequenceRecon to GATE's coincidence chain, and give the sequenceCoincidence output."
)
_SORT = "Sort each coincidence's hits by time, with the scatter first."


def _positions(pattern: str, hits: tuple[str, ...] = ("1", "2")) -> dict[str, str]:
    return {axis + hit: pattern.format(axis=axis, hit=hit) for hit in hits for axis in "xyz"}


class _Gate9Hits(Layout):
    def events(self, table: Table, reading: Reading) -> Iterator[Columns]:
        # Before the tree is read, so that the ordered one in the same file is found.
        if table.place.endswith("tree Coincidences"):
            raise NotEvents(f"{table.place}: its hits are not in order. {_SEQUENCE}")
        return super().events(table, reading)


_PAIRS = Layout(
    _FORMAT,
    {"e1": "TotalEnergyDeposit1", "e2": "TotalEnergyDeposit2"}
    | _positions("PostPosition{hit}_{axis}"),
    {"time": "GlobalTime1"},
    _UNITS_10,
    reorder=_SORT,
)
GATE_LAYOUTS = (
    _Gate9Hits(
        _FORMAT,
        {"event": "coincID", "e": "energy"} | _positions("globalPos{axis}", ("",)),
        {"run": "runID", "time": "time"},
        _UNITS,
        fixed=True,
        reorder=_SEQUENCE,
    ),
    Layout(
        _FORMAT,
        {"e1": "energy1", "e2": "energyR"} | _positions("globalPos{axis}{hit}"),
        {"hits": "nSingles"},
        _UNITS,
        fixed=True,
    ),
    # GATE 10. Its sorter in Python numbers the hit after the axis, and its actor before.
    Layout(
        _FORMAT,
        {"event": "CoincID", "e": "TotalEnergyDeposit"} | _positions("PostPosition_{axis}", ("",)),
        {"run": "RunID", "time": "GlobalTime"},
        _UNITS_10,
        reorder=_SORT,
    ),
    Layout(_FORMAT, {"e1": "Energy1", "e2": "EnergyRest"} | _positions("{axis}{hit}"), {}, _UNITS),
    _PAIRS,
    replace(_PAIRS, needed={**_PAIRS.needed, **_positions("PostPosition_{axis}{hit}")}),
)
