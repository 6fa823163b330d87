"""Tables with several rows an event, as a rule one for each hit, made into a row an event."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from conebin.events.checks import is_possible
from conebin.events.hits import CHANCE, HITS
from conebin.events.table import VARIABLES
from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.columns import Assignment, Choice, NotEvents, by_pairs, listed
from conebin.formats.tables.names import hit_columns
from conebin.formats.tables.table import PIECE_ROWS, Table, table_events
from conebin.support.arrays import Index
from conebin.support.errors import InputError

Merge = Callable[[Columns, Index, Reading], Columns]
"""From the rows of whole events, and where each event starts, to a row an event."""

_HIT = ("event", "x", "y", "z", "e")
# Of the orders that Compton's formula decides, chance gets half wrong. An ordered list gets up to
# the first share wrong, from photons that escape. If nothing vouches for it, it needs the second.
_WRONG_IF_ORDERED, _WRONG_IF_EVIDENT = 0.25, 0.05
_DECISIVE_ODDS = 10


def hit_list_events(table: Table, choice: Choice | None, reading: Reading) -> Iterator[Columns]:
    """Any program's rows of event number, position and deposit."""
    names: Sequence[str] = table.names
    if isinstance(choice, Mapping):
        chosen = {index: key for key, index in by_pairs(table.names, choice, table.place).items()}
        names = [chosen.get(index, name) for index, name in enumerate(names)]
        columns = hit_columns(names) | hit_columns([chosen.get(k, "") for k in range(len(names))])
    else:
        columns = hit_columns(names if choice is None else choice)
    if missing := [key for key in _HIT if key not in columns]:
        raise NotEvents(
            f"{table.place}: a list of hits, with no column for {', '.join(missing)} among "
            f"{listed(table.names)}. Name it, as in --columns {missing[0]}=NAME."
        )
    reading.order = "rows"
    return table_events(*by_event(table, columns, _by_time, reading), reading)


def is_in_order(events: Columns, claim: str) -> bool:
    """Whether the hits are likelier to be in the photon's order than in one of chance.

    `claim` is that of `Reading.order`.
    """
    e1, e2 = events["e1"], events["e2"]
    given, swapped = is_possible(e1, e2), is_possible(e2, e1)
    right, wrong = np.sum(given & ~swapped), np.sum(swapped & ~given)
    share = _WRONG_IF_EVIDENT if claim == "rows" else _WRONG_IF_ORDERED
    log_odds_of_chance = -wrong * np.log(2 * share) - right * np.log(2 - 2 * share)
    if claim == "rows":
        is_sorted = (e1 <= e2).all()  # Hits sorted by energy never break the formula either.
        return bool(log_odds_of_chance < -np.log(_DECISIVE_ODDS) and not is_sorted)
    return bool(claim != "none" and log_odds_of_chance <= np.log(_DECISIVE_ODDS))


def side_by_side(hits: Columns, starts: Index, reading: Reading) -> Columns:
    counts = np.diff(starts, append=len(hits["e"]))
    reading.skipped["single hit"] += int(np.sum(counts < 2))
    later = hits["e"].copy()
    later[starts] = 0
    first, e2, counts = (
        each[counts > 1] for each in (starts, np.add.reduceat(later, starts), counts)
    )
    columns = {
        name: np.where(k < counts, hits[key].take(first + k, mode="clip"), np.nan)
        for k, hit in enumerate(HITS[: counts.max(initial=2)])
        for name, key in zip(hit, "xyze", strict=True)
    }
    columns |= {"e2": e2, "hits": counts, CHANCE: np.ones(len(first))}
    return columns | {key: hits[key][first] for key in ("time",) if key in hits}


def _by_time(hits: Columns, starts: Index, reading: Reading) -> Columns:
    event = np.searchsorted(starts, np.arange(len(hits["e"])), "right")
    steps = np.delete(np.diff(hits.get("time", event), prepend=0), starts)
    if 2 * np.count_nonzero(steps) > len(steps):
        reading.order = "times"
    rows = np.lexsort((hits.get("time", event), event))
    rows = rows[hits["e"][rows] != 0]  # A simulation's steps may leave nothing.
    starts = np.flatnonzero(np.diff(event[rows], prepend=0))
    return side_by_side({key: values[rows] for key, values in hits.items()}, starts, reading)


def by_event(
    table: Table, columns: Assignment, merge: Merge, reading: Reading
) -> tuple[Table, Assignment]:
    """The table with each event's rows merged, and the column that gives each variable its unit."""
    wanted = {key: index for key, (index, _) in columns.items() if index not in table.text_columns}
    wanted |= {key: columns[key][0] for key in _HIT if key in columns}
    assignment = {key: columns[key] for key in wanted if key in VARIABLES}
    if "e" in columns:
        assignment |= {n: columns[key] for hit in HITS for n, key in zip(hit, "xyze", strict=True)}
        assignment |= dict.fromkeys(("hits", CHANCE), (columns["event"][0], None))
    return replace(table, pieces=partial(_merged, table, wanted, merge, reading)), assignment


def _merged(
    table: Table, wanted: Mapping[str, int], merge: Merge, reading: Reading, _: object
) -> Iterator[Columns]:
    # An event may go on in the next piece, so the last one waits for it.
    waiting: Columns = {key: np.empty(0) for key in wanted}
    for piece in _grouped(table, wanted):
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


def _grouped(table: Table, wanted: Mapping[str, int]) -> Iterator[Columns]:
    """The pieces as they come, or all rows by event if those of one event lie apart."""
    pieces, start = table.pieces(wanted), []
    for piece in pieces:
        if any(values.ndim != 1 for values in piece.values()):
            raise InputError(f"{table.place}: a column holds several values a row. Give it one.")
        start.append(piece)
        if sum(len(each["event"]) for each in start) >= PIECE_ROWS:
            break
    if start and "e" in wanted and _lie_apart(_joined(start)):
        rows = _joined([*start, *pieces])
        order = np.lexsort([rows[key] for key in ("event", "run") if key in rows])
        start = [{key: values[order] for key, values in rows.items()}]
    return chain(start, pieces)


def _joined(pieces: Sequence[Columns]) -> Columns:
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}


def _lie_apart(rows: Columns) -> bool:
    """A number may also come again because a counter wrapped, or because runs were joined."""
    if not len(rows["event"]):
        return False
    starts = _starts(rows)
    keys = np.array([rows[key][starts] for key in ("event", "run") if key in rows])
    order = np.lexsort(keys)
    again = (np.diff(keys[:, order]) == 0).all(axis=0)
    if not again.any():
        return False
    if np.mean(np.diff(keys[0]) < 0) > 0.1 and len(starts) > 20:
        return True
    if "time" not in rows or len(times := np.unique(rows["time"])) < 2:
        return len(starts) > 0.75 * len(rows["event"])
    apart = np.abs(np.diff(rows["time"][starts][order]))[again]
    return bool(np.median(apart) < np.mean(np.diff(times)))


def _starts(rows: Columns) -> Index:
    changes = [rows[key][1:] != rows[key][:-1] for key in ("event", "run") if key in rows]
    return np.flatnonzero(np.append(True, np.logical_or.reduce(changes)))
