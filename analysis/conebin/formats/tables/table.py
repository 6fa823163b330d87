"""From a table in any container to events: its columns, their units, and checks of both."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from conebin.events.table import AXIS, ENERGIES, POSITIONS
from conebin.formats.reading import Columns, Reading
from conebin.formats.tables.columns import LATER_DEPOSITS, Assignment
from conebin.formats.tables.units import FACTORS, our_unit, parse_unit
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

PIECE_ROWS = 1 << 17
# Compton cameras work well inside this range of total energy, in keV.
PLAUSIBLE_ENERGY = (20.0, 50_000.0)

_REQUIRED = (*ENERGIES, *POSITIONS, *AXIS)
_FLAGS = {"mm": "--length-unit", "keV": "--energy-unit"}


@dataclass
class Table:
    """Columns in a file. `pieces({key: column})` yields those columns as floats, by key.

    `units` are by column. Those stated for the whole table, and those likely, are by our unit.
    """

    place: str
    names: Sequence[str]
    pieces: Callable[[Mapping[str, int]], Iterator[Columns]]
    units: Mapping[int, str] = field(default_factory=dict)
    stated_units: Mapping[str, str] = field(default_factory=dict)
    likely_units: Mapping[str, str] = field(default_factory=dict)
    text_columns: frozenset[int] = frozenset()
    first_rows: Sequence[Sequence[str]] = ()
    header: Mapping[str, Any] = field(default_factory=dict)


def table_events(table: Table, assignment: Assignment, reading: Reading) -> Iterator[Columns]:
    assignment = _without_text(table, assignment, reading)
    factors, assumed = _factors(table, assignment, reading)
    checked = False
    for piece in table.pieces({variable: index for variable, (index, _) in assignment.items()}):
        if several := [name for name, values in piece.items() if values.ndim != 1]:
            raise InputError(
                f"{table.place}: the column for {several[0]} holds several values a row. "
                "Give it one."
            )
        with np.errstate(all="ignore"):
            columns = {name: piece[name] * factors[name] for name in factors if name in piece}
            columns = complete_rows(_two_deposits(columns), reading)
            if len(columns["e1"]) and not checked:
                likely = table.likely_units.get("keV") if "keV" in assumed else None
                if likely and _typical_energy(columns) < PLAUSIBLE_ENERGY[0]:
                    assumed["keV"], factor = likely, FACTORS["keV"][likely]
                    factors |= {name: factor for name in factors if our_unit(name) == "keV"}
                    columns |= {n: factor * v for n, v in columns.items() if our_unit(n) == "keV"}
                _check_energies(columns, "keV" in assumed, table.place, reading)
                _check_lengths(columns, "mm" in assumed, reading)
                checked = True
        yield columns
    if later := [name for name in LATER_DEPOSITS if name in assignment]:
        logger.info(
            "%s: E₂ is e2 + %s, all that follows the scatter.", reading.name, " + ".join(later)
        )
    if assumed:
        logger.info(
            "%s states no unit, so it is read in %s (%s changes that).",
            reading.name,
            " and ".join(assumed[unit] for unit in sorted(assumed)),
            " or ".join(_FLAGS[unit] for unit in sorted(assumed)),
        )


def _without_text(table: Table, assignment: Assignment, reading: Reading) -> Assignment:
    """A column that we can do without does not stop the reading."""
    usable = dict(assignment)
    for variable, (index, _) in assignment.items():
        if index in table.text_columns and variable not in _REQUIRED:
            reading.warn(f"the column for {variable} holds text, not numbers, and is left out.")
            del usable[variable]
    return usable


def _factors(
    table: Table, assignment: Assignment, reading: Reading
) -> tuple[dict[str, float], dict[str, str]]:
    """Each variable's factor to our unit, and the units of length and energy that are assumed."""
    given = {"mm": reading.options.length_unit, "keV": reading.options.energy_unit}
    in_file = {
        variable: _column_unit(table, variable, index, unit, given.get(our_unit(variable)), reading)
        for variable, (index, unit) in assignment.items()
    }
    factors, assumed, overruled = {}, {}, {}
    for variable, unit in in_file.items():
        ours = our_unit(variable)
        if ours in given:
            alike = {u for name, u in in_file.items() if u and our_unit(name) == ours}
            unit = (
                unit or table.stated_units.get(ours) or (alike.pop() if len(alike) == 1 else None)
            )
            if unit and given[ours] not in (None, unit):
                overruled[ours] = unit
            if not (unit := given[ours] or unit):
                assumed[ours] = ours
        elif not unit:
            unit = table.stated_units.get(ours) or table.likely_units.get(ours)
        factors[variable] = FACTORS[ours][unit] if unit else 1.0
    for ours, unit in overruled.items():
        reading.warn(f"the file says {unit}, but {_FLAGS[ours]} says {given[ours]}, which is used.")
    return factors, assumed


def _column_unit(
    table: Table, variable: str, index: int, named: str | None, given: str | None, reading: Reading
) -> str | None:
    ours = our_unit(variable)
    spelt = [text for text in (named, table.units.get(index)) if text and text.strip("-1 ")]
    if ours not in FACTORS or not spelt:
        return None
    units = [unit for text in spelt if (unit := parse_unit(text)) in FACTORS[ours]]
    column = f"the column for {variable} ({table.names[index][:40] or index + 1})"
    if len(set(units)) > 1 and not given:
        raise InputError(
            f"{table.place}: {column} is marked both {units[0]} and {units[1]}. "
            f"Keep one{f', or give {_FLAGS[ours]}' if ours in _FLAGS else ''}."
        )
    if units or given:
        return units[0] if units else None
    problem = f"{column} is in {spelt[0][:20]!r}, not in one of {', '.join(FACTORS[ours])}."
    if variable in _REQUIRED:
        raise InputError(f"{table.place}: {problem} Convert it, or give {_FLAGS[ours]}.")
    reading.warn(f"{problem} Its values are kept as they are.")
    return None


def _two_deposits(columns: Columns) -> Columns:
    """E₂ is all that follows the scatter, however the table divides the energy."""
    if (total := columns.pop("e_total", None)) is not None:
        known, other = ENERGIES if "e1" in columns else ENERGIES[::-1]
        columns[other] = total - columns[known]
    if later := [np.nan_to_num(columns.pop(name)) for name in LATER_DEPOSITS if name in columns]:
        columns["e2"] = columns["e2"] + np.sum(later, axis=0)
        columns.setdefault("hits", 2.0 + np.count_nonzero(later, axis=0))
    return columns


def complete_rows(columns: Columns, reading: Reading) -> Columns:
    """Leave out, and count, the rows that are not a whole Compton event."""
    finite = {name: np.isfinite(columns[name]) for name in _REQUIRED if name in columns}
    complete = np.logical_and.reduce(list(finite.values()))
    single = np.zeros_like(complete)
    if "x1" in columns:
        for hit, other in ("12", "21"):
            whole = np.logical_and.reduce([finite[axis + hit] for axis in "xyze"])
            blank = [~finite[axis + other] | (columns[axis + other] == 0) for axis in "xyze"]
            single |= whole & np.logical_and.reduce(blank)
    reading.skipped["single hit"] += int(single.sum())
    if (broken := ~complete & ~single).any():
        reading.skipped["incomplete"] += int(broken.sum())
        reading.lacking |= {name for name, known in finite.items() if not known[broken].all()}
    kept = complete & ~single
    return columns if kept.all() else {name: values[kept] for name, values in columns.items()}


def _typical_energy(columns: Columns) -> float:
    return float(np.median(np.abs(columns["e1"] + columns["e2"])))


def _check_energies(columns: Columns, assumed: bool, place: str, reading: Reading) -> None:
    typical = _typical_energy(columns)
    low, high = PLAUSIBLE_ENERGY
    if typical > 0 and not low <= typical <= high:
        if assumed:
            likely = "MeV" if typical < low else "eV"
            raise InputError(
                f"{place}: no energy unit is stated, and a typical E₁ + E₂ of {typical:.4g} looks "
                f"like {likely}, not keV. Say which, for example --energy-unit {likely}"
            )
        reading.warn(
            f"a typical E₁ + E₂ comes to {typical:.4g} keV, far from where Compton cameras work. "
            "Check the energy unit (--energy-unit)."
        )


def _check_lengths(columns: Columns, assumed: bool, reading: Reading) -> None:
    if "x1" not in columns:
        return
    offsets = [columns[f"{axis}1"] - columns[f"{axis}2"] for axis in "xyz"]
    typical = float(np.median(np.linalg.norm(offsets, axis=0)))
    if 0 < typical < 1 or typical > 10_000:
        reading.warn(
            f"the two hits are typically {typical:.3g} mm apart"
            f"{', with no unit stated' if assumed else ''}. Check the length unit (--length-unit)."
        )
