"""Which column of a table holds which variable, from its names and from `--columns`."""

import difflib
import re
from collections.abc import Mapping, Sequence

from conebin.events.table import AXIS, ENERGIES, POSITIONS, VARIABLES
from conebin.formats.tables.names import hit_columns, interpret
from conebin.formats.text.lines import excerpt
from conebin.support.errors import InputError, did_you_mean, warn

EXAMPLE = ("x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2")
LATER_DEPOSITS = tuple(f"e{hit}" for hit in range(3, 10))

Choice = Sequence[str] | Mapping[str, str]
Assignment = dict[str, tuple[int, str | None]]  # variable: its column, and the unit in its name


class NotEvents(InputError):
    """This table lacks what an event needs, though another in the same file may have it."""


class SecondBest(NotEvents):
    """This table is read only if no other in the same file has events."""


def parse_choice(columns: str | Choice | None) -> Choice | None:
    """Names in the columns' order, or variable=column pairs, from `--columns` or from Python."""
    if columns is None:
        return None
    if isinstance(columns, str):
        separator = r"[,;\t]" if re.search(r"[,;\t=]", columns) else r"\s+"
        columns = re.split(separator, columns.strip())
    if not isinstance(columns, Mapping):
        names = [str(name or "").strip() for name in columns]
        if not any("=" in name for name in names):
            _warn_of_misspellings(names)
            return names
        if not all("=" in name for name in names):
            raise InputError(
                "--columns mixes plain names with pairs. Name every column in order, "
                "or give only pairs such as e1=EnergyA,e2=EnergyB."
            )
        columns = dict(name.split("=", 1) for name in names)
    for variable in columns:
        if interpret(str(variable)).variable is None and not hit_columns([str(variable)]):
            raise InputError(
                f"--columns: {variable!r} is not a variable of an event. Write the variable "
                f"first, as in e1=EnergyA. {did_you_mean(str(variable), VARIABLES)}".strip()
            )
    return {str(variable): str(column).strip() for variable, column in columns.items()}


def _warn_of_misspellings(names: Sequence[str]) -> None:
    for name in names:
        close = difflib.get_close_matches(name.lower(), VARIABLES, n=1, cutoff=0.75)
        if close and interpret(name).variable is None:
            message = f"--columns: {name!r} is no variable, and is left out. Is it {close[0]!r}?"
            warn(message)


def assign(names: Sequence[str], choice: Choice | None, place: str) -> Assignment:
    """Raises NotEvents unless the two energies and a cone's geometry are all there."""
    if choice is None or isinstance(choice, Mapping):
        if not any(names) and not choice:
            raise NotEvents(_no_header(place, len(names)))
        chosen: Assignment = {
            str(interpret(key).variable): (index, interpret(key).unit)
            for key, index in by_pairs(names, choice or {}, place).items()
        }
        taken = {index for index, _ in chosen.values()}
        rest = ["" if index in taken else name for index, name in enumerate(names)]
        assignment = _by_names(rest, place, settled=chosen) | chosen
    elif len(choice) != len(names):
        raise NotEvents(
            f"{place}: --columns gives {len(choice)} names, but there are {len(names)} columns. "
            "Name each in order, with - for those to leave out."
        )
    else:
        assignment = _by_names(choice, place, settled={})
    assignment = {
        variable: (index, unit or interpret(names[index]).unit)
        for variable, (index, unit) in assignment.items()
    }
    return _complete(assignment, names if choice is None else [*choice], place)


def _no_header(place: str, width: int) -> str:
    example = ["time", *EXAMPLE, *["-"] * (width - 9)] if width > 8 else EXAMPLE
    listed = ",".join(example[:20]) + (",…" if width > 20 else "")
    return (
        f"{place}: no header, so the {width} columns are unknown.\n"
        f"Name them, for example --columns {listed}"
    )


def by_pairs(names: Sequence[str], pairs: Mapping[str, str], place: str) -> dict[str, int]:
    folded = [name.strip().casefold() for name in names]
    indices: dict[str, int] = {}
    for key, column in pairs.items():
        if column in names:
            index = names.index(column)
        elif column.casefold() in folded:
            index = folded.index(column.casefold())
        elif re.fullmatch(r"[1-9]\d{0,5}", column) and int(column) <= len(names):
            index = int(column) - 1
        else:
            raise NotEvents(f"{place}: no column {column!r} for {key}. It has {listed(names)}.")
        if index in indices.values():
            raise InputError(f"--columns uses the column {column!r} twice. Give each its own.")
        indices[key] = index
    return indices


def _by_names(names: Sequence[str], place: str, settled: Assignment) -> Assignment:
    candidates: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        if (variable := interpret(name).variable) and variable not in settled:
            candidates.setdefault(variable, []).append(index)
    if not settled and {"x0", "y0", "z0", "e0"} <= candidates.keys():
        candidates = _counted_from_one(candidates, place)
    assignment: Assignment = {}
    for variable, indices in candidates.items():
        exact = [
            index
            for index in indices
            if re.match(rf"{variable}(?![a-z0-9])", names[index].strip(), re.I)
        ]
        indices = exact or indices
        if len(indices) > 1 and variable in (*EXAMPLE, *AXIS):
            raise InputError(
                f"{place}: {listed([names[index] for index in indices])} could each be "
                f"{variable}. Choose one, for example --columns {variable}={indices[0] + 1}"
            )
        assignment[variable] = (indices[0], interpret(names[indices[0]]).unit)
    initials = {variable: names[index][:2].lower() for variable, (index, _) in assignment.items()}
    if initials.get("e2") != "de":  # Then dE3 is an uncertainty, not a deposit.
        errors = {variable for variable in LATER_DEPOSITS if initials.get(variable) == "de"}
        assignment = {key: column for key, column in assignment.items() if key not in errors}
    return assignment


def _counted_from_one(candidates: dict[str, list[int]], place: str) -> dict[str, list[int]]:
    if "e2" in candidates:
        raise InputError(
            f"{place}: x0, y0, z0 and e0 may be the first hit or the source. Say which columns "
            "are the scatter, for example --columns x1=x1,y1=y1,z1=z1,e1=e1"
        )
    return {
        f"{name[0]}{int(name[1]) + 1}" if re.fullmatch(r"[xyze]\d", name) else name: indices
        for name, indices in candidates.items()
    }


def _complete(assignment: Assignment, names: Sequence[str], place: str) -> Assignment:
    """Leave out what is not needed, and insist on what is."""
    found = assignment.keys()
    by_axis = set(AXIS) <= found and not set(POSITIONS) <= found
    needed = [*ENERGIES, *(AXIS if by_axis else POSITIONS)]
    if "e_total" in found and len(found & set(ENERGIES)) == 1:
        needed = ["e_total", *(name for name in needed if name in found or name not in ENERGIES)]
    if missing := [name for name in needed if name not in found]:
        raise NotEvents(
            f"{place}: found no column for {', '.join(missing)} among {listed(names)}.\n"
            f"Name all columns in order, for example --columns {','.join(EXAMPLE)}, "
            f"or only these, as in --columns {missing[0]}=NAME. "
            "E₁ is the deposit at the scatter, and E₂ the rest."
        )
    unused = POSITIONS if by_axis else (*AXIS, "lever_arm")
    wanted = {*needed, *(VARIABLES.keys() - unused), *(LATER_DEPOSITS if "e2" in found else ())}
    return {variable: column for variable, column in assignment.items() if variable in wanted}


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(excerpt(name) for name in names[:24] if name) or "columns without names"
    return shown + (f" and {len(names) - 24} more" if len(names) > 24 else "")
