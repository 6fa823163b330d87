"""Tables as simulation programs lay them out: known names and units, and perhaps a row a hit."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from conebin.events.checks import is_possible
from conebin.events.table import VARIABLES
from conebin.formats.reading import Columns, Options, Reading
from conebin.formats.tables.columns import Assignment
from conebin.formats.tables.names import hit_meanings
from conebin.formats.tables.table import PIECE_ROWS, Table, table_events
from conebin.support.arrays import Index
from conebin.support.errors import InputError

Merge = Callable[[Columns, Index, Reading], Columns]
"""From the rows of whole events, and where each event starts, to a row an event."""

_HIT = ("event", "x", "y", "z", "e")
_OF_A_HIT = {f"{name}{hit}": name for hit in "12" for name in "xyze"}
# Of the orders that Compton's formula decides, chance gets half wrong. An ordered list gets up to
# the first share wrong, from photons that escape. If nothing vouches for it, it needs the second.
_WRONG_IF_ORDERED, _WRONG_IF_EVIDENT = 0.25, 0.05
_DECISIVE_ODDS = 10


def first_two_hits(hits: Columns, starts: Index, reading: Reading) -> Columns:
    counts = np.diff(starts, append=len(hits["e"]))
    reading.skipped["single hit"] += int(np.sum(counts < 2))
    later = hits["e"].copy()
    later[starts] = 0
    first = starts[counts >= 2]
    columns = {name: hits[key][first + int(name[1]) - 1] for name, key in _OF_A_HIT.items()}
    columns |= {"e2": np.add.reduceat(later, starts)[counts >= 2], "hits": counts[counts >= 2]}
    return columns | ({"time": hits["time"][first]} if "time" in hits else {})


@dataclass(frozen=True)
class Layout:
    """`needed` and `optional` give each variable's column; "event" and "run" group the rows.

    `units` are by ours. `reorder` says what to do if the hits prove not to be in order.
    """

    format: str
    needed: Mapping[str, str]
    optional: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    fixed: bool = False
    merge: Merge = first_two_hits
    reorder: str = ""

    def fits(self, table: Table) -> bool:
        return {name.lower() for name in self.needed.values()} <= set(map(str.lower, table.names))

    def events(self, table: Table, reading: Reading) -> Iterator[Columns]:
        names = [name.lower() for name in table.names]
        assignment: Assignment = {
            key: (names.index(name.lower()), None)
            for key, name in {**self.needed, **self.optional}.items()
            if name.lower() in names
        }
        reading.format = self.format
        if self.fixed:
            reading.has_fixed_layout(self.format)
            reading = replace(reading, options=Options())
        table = replace(table, stated_units={**self.units, **table.stated_units})
        if "event" in assignment:
            table, assignment = _by_event(table, assignment, self.merge, reading)
        events = table_events(table, assignment, reading)
        yield from _if_ordered(events, table.place, self.reorder) if self.reorder else events


def is_hit_list(names: Sequence[str]) -> bool:
    return set(_HIT) <= hit_meanings(names).keys()


def hit_list_events(table: Table, names: Sequence[str], reading: Reading) -> Iterator[Columns]:
    """Any program's rows of event number, position and deposit. Their times put them in order."""
    timed: Counter[bool] = Counter()

    def merge(hits: Columns, starts: Index, reading: Reading) -> Columns:
        later = np.delete(np.diff(hits.get("time", hits["event"]), prepend=0), starts)
        timed.update({True: np.count_nonzero(later), False: np.count_nonzero(later == 0)})
        return _earliest_two_hits(hits, starts, reading)

    events = table_events(*_by_event(table, hit_meanings(names), merge, reading), reading)
    remedy = "Give each hit its own time, or write the events as rows of two hits."
    return _if_ordered(events, table.place, remedy, lambda: timed[True] > timed[False])


def _earliest_two_hits(hits: Columns, starts: Index, reading: Reading) -> Columns:
    event = np.searchsorted(starts, np.arange(len(hits["e"])), "right")
    rows = np.lexsort((hits.get("time", event), event))
    rows = rows[hits["e"][rows] != 0]  # A simulation's steps may leave nothing.
    starts = np.flatnonzero(np.diff(event[rows], prepend=0))
    return first_two_hits({key: values[rows] for key, values in hits.items()}, starts, reading)


def _if_ordered(
    events: Iterator[Columns], place: str, remedy: str, vouched: Callable[[], bool] = lambda: True
) -> Iterator[Columns]:
    """Refuse hits whose order is likelier to be chance than the photon's.

    `vouched` tells, once all are read, whether their format or their times promise an order.
    """
    right = wrong = 0
    for piece in events:
        given, swapped = (is_possible(piece[a], piece[b]) for a, b in (("e1", "e2"), ("e2", "e1")))
        right, wrong = right + np.sum(given & ~swapped), wrong + np.sum(swapped & ~given)
        yield piece
    share = _WRONG_IF_ORDERED if vouched() else _WRONG_IF_EVIDENT
    log_odds_of_chance = -wrong * np.log(2 * share) - right * np.log(2 - 2 * share)
    if log_odds_of_chance > np.log(_DECISIVE_ODDS) * (1 if vouched() else -1):
        raise InputError(
            f"{place}: its hits are not in order. Of the {right + wrong:,} events whose order "
            f"Compton's formula decides, {wrong:,} have it the wrong way round. {remedy}"
        )


def _by_event(
    table: Table, columns: Assignment, merge: Merge, reading: Reading
) -> tuple[Table, Assignment]:
    """The table with each event's rows merged, and the column that gives each variable its unit."""
    wanted = {key: index for key, (index, _) in columns.items() if index not in table.text_columns}
    wanted |= {key: columns[key][0] for key in _HIT if key in columns}
    assignment = {key: columns[key] for key in wanted if key in VARIABLES}
    if "e" in columns:
        assignment |= {name: columns[key] for name, key in _OF_A_HIT.items()}
        assignment["hits"] = (columns["event"][0], None)
    return replace(table, pieces=lambda _: _merged(table, wanted, merge, reading)), assignment


def _merged(
    table: Table, wanted: Mapping[str, int], merge: Merge, reading: Reading
) -> Iterator[Columns]:
    # An event may go on in the next piece, so the last one waits for it.
    waiting: Columns = {key: np.empty(0) for key in wanted}
    for piece in table.pieces(wanted):
        if any(values.ndim != 1 for values in piece.values()):
            raise InputError(f"{table.place}: a column holds several values a row. Give it one.")
        rows = {key: np.concatenate([waiting[key], piece[key]]) for key in wanted}
        starts = _starts(rows)
        last = starts[-1]
        if len(rows["event"]) - last > PIECE_ROWS:
            raise InputError(f"{table.place}: the event number does not change. Check the export.")
        waiting = {key: values[last:] for key, values in rows.items()}
        if last:
            yield merge({key: rows[key][:last] for key in rows}, starts[:-1], reading)
    if len(waiting["event"]):
        yield merge(waiting, np.zeros(1, int), reading)


def _starts(rows: Columns) -> Index:
    changes = [rows[key][1:] != rows[key][:-1] for key in ("event", "run") if key in rows]
    return np.flatnonzero(np.append(True, np.logical_or.reduce(changes)))
