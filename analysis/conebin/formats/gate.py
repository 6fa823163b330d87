"""GATE's Compton camera output: hits grouped into coincidences, or the cones made of them."""

from collections.abc import Iterator
from dataclasses import replace

from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.columns import SecondBest
from conebin.formats.tables.layouts import Layout
from conebin.formats.tables.table import Table

_FORMAT = "GATE Compton camera output"
_UNITS = {"mm": "mm", "keV": "MeV"}
_UNITS_10 = {**_UNITS, "s": "ns"}


def _positions(pattern: str, hits: tuple[str, ...] = ("1", "2")) -> dict[str, str]:
    return {axis + hit: pattern.format(axis=axis, hit=hit) for hit in hits for axis in "xyz"}


class _Gate9Hits(Layout):
    def events(self, table: Table, reading: Reading) -> Iterator[Columns]:
        if not table.place.endswith("tree Coincidences"):
            return super().events(table, reading)
        if not reading.last_resort:  # The same file may hold these hits in order.
            raise SecondBest(table.place)
        return Layout.events(replace(self, order="none"), table, reading)


_PAIRS = Layout(
    _FORMAT,
    {"e1": "TotalEnergyDeposit1", "e2": "TotalEnergyDeposit2"}
    | _positions("PostPosition{hit}_{axis}"),
    {"time": "GlobalTime1"},
    _UNITS_10,
    order="format",
)
GATE_LAYOUTS = (
    _Gate9Hits(
        _FORMAT,
        {"event": "coincID", "e": "energy"} | _positions("globalPos{axis}", ("",)),
        {"run": "runID", "time": "time"},
        _UNITS,
        fixed=True,
        order="format",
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
        order="format",
    ),
    Layout(_FORMAT, {"e1": "Energy1", "e2": "EnergyRest"} | _positions("{axis}{hit}"), {}, _UNITS),
    _PAIRS,
    replace(_PAIRS, needed={**_PAIRS.needed, **_positions("PostPosition_{axis}{hit}")}),
)
