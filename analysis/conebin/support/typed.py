"""Numbers, ranges and sources as people type them, on the command line and in the dashboard."""

import math
import os
from pathlib import Path
from typing import NamedTuple

from conebin.support.errors import InputError

Span = tuple[float | None, float | None]
"""A range with its ends included, and None for an open end."""

ALL_SKY = "all-sky"

# How many numbers each shape of source takes, at least and at most, and in which order.
SHAPES = {
    "point": (2, 3, "A,D[,FLUX]"),
    "ring": (2, 5, "IN,OUT[,A,D][,FLUX]"),
    "disc": (1, 4, "R[,A,D][,FLUX]"),
    "near": (3, 4, "X,Y,Z[,FLUX]"),
}


class TypedSource(NamedTuple):
    shape: str
    numbers: tuple[float, ...]
    line: str | None


def parse_number(text: str) -> float:
    """A finite number, or a ValueError."""
    value = float(text.replace("\N{MINUS SIGN}", "-").strip().removesuffix("°"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def parse_whole(text: str) -> int:
    """A whole number, also written as 1e6, 108,557 or 108_557, or a ValueError."""
    first, *thousands = text.strip().split(",")
    digits = first + "".join(thousands)
    value = int(digits) if digits.isdecimal() else parse_number(digits)
    if value != int(value) or any(len(group) != 3 for group in thousands):
        raise ValueError(text)
    return int(value)


def parse_numbers(text: str, least: int, most: int, form: str) -> tuple[float, ...]:
    """From `least` to `most` numbers with commas between them. `form` tells the user how."""
    try:
        numbers = tuple(map(parse_number, text.strip("()[] ").split(",")))
    except ValueError:
        numbers = ()
    if not least <= len(numbers) <= most:
        raise InputError(f"{text.strip()!r} cannot be read. Write {form}.")
    return numbers


def parse_span(text: str) -> Span:
    """LOW:HIGH, where either end may be left out."""
    try:
        low, high = (parse_number(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise InputError(f"{text!r} is not a range. Write LOW:HIGH, LOW: or :HIGH.") from None
    if low is not None and high is not None and low > high:
        raise InputError(f"{text!r} runs backward. Put the lower end first.")
    return low, high


def parse_hits(text: str) -> Span:
    """A range, or one number for both of its ends."""
    return parse_span(f"{text}:{text}" if text.isdecimal() else text)


def parse_field(text: str) -> float | tuple[float, ...] | str:
    """A width, a width and a height, or ALL_SKY."""
    if text.strip().lower().replace("_", "-") in (ALL_SKY, "allsky", "all"):
        return ALL_SKY
    sizes = parse_numbers(text, 1, 2, "a width, a width and a height, or all-sky")
    return sizes[0] if len(sizes) == 1 else sizes


def parse_box(text: str) -> tuple[tuple[float, float], ...]:
    """X0:X1,Y0:Y1,Z0:Z1 as three pairs. One number in place of a range is both of its ends."""
    try:
        axes = [[parse_number(end) for end in axis.split(":")] for axis in text.split(",")]
    except ValueError:
        axes = []
    if len(axes) != 3 or any(len(ends) > 2 for ends in axes):
        raise InputError(f"{text!r} is not three ranges, such as -50:50,-50:50,300:500.")
    return tuple((ends[0], ends[-1]) for ends in axes)


def parse_source(shape: str, text: str) -> TypedSource:
    """The numbers of one of SHAPES, then perhaps @ and the source's own line."""
    numbers, at, line = text.partition("@")
    least, most, form = SHAPES[shape]
    form = f"{shape} {form}, then perhaps @LINE"
    return TypedSource(
        shape, parse_numbers(numbers, least, most, form), line.strip() if at else None
    )


PathOrUrl = str | os.PathLike[str]


def in_home(path: PathOrUrl) -> Path:
    """The path with a leading ~ expanded. Path.expanduser would fail on a name such as ~old.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111
