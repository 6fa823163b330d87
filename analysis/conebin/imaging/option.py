"""What declares an option, and the kinds of value that options hold."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from conebin.physics.lines import parse_emitters
from conebin.support import typed
from conebin.support.errors import InputError, one_of
from conebin.support.quantities import as_place, in_unit

STAGES = ("read", "select", "project", "solve", "infer")


def as_text(value: Any, between: str = ",") -> str:
    """A value as people type it."""
    if isinstance(value, tuple):
        return between.join(map(as_text, value))
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Kind:
    """A kind of value."""

    check: Callable[[Any, "Option"], Any] = lambda value, option: value
    """The plain value of what Python or `parse` gave, or an InputError."""
    parse: Callable[[str], Any] = str
    text: Callable[[Any], str] = as_text
    """The inverse of `parse`."""
    form: str = ""
    """How it is typed, such as LOW:HIGH."""
    choices: tuple[str, ...] = ()
    """The words to offer."""
    number: type | None = None
    """int or float, if it is always one number."""
    is_path: bool = False
    """Text may name a file, which a server must not take from a visitor."""


@dataclass(frozen=True)
class Option:
    """One field of `Settings`, as every interface presents it."""

    stage: str
    """The first of STAGES whose result depends on it, or "measure" if none does."""
    kind: Kind
    label: str
    help: str
    usual: str = ""
    """The default in words, where conebin chooses it."""
    unit: str = ""
    form: str = ""
    flag: str = ""
    repeated: bool = False
    """It holds any number of values of its kind."""
    per_observation: bool = False
    name: str = ""
    default: Any = None

    def checked(self, value: Any) -> Any:
        """The plain value of text as people type it, or of Python's objects."""
        if value is None:
            return self.default
        if not self.repeated:
            return self.checked_item(value)
        is_array = bool(getattr(value, "shape", ())) and not self.kind.is_path
        if not (is_array or isinstance(value, list | tuple | set | Iterator)):
            value = [value]
        return tuple(map(self.checked_item, value)) or self.default

    def checked_item(self, value: Any) -> Any:
        return self.kind.check(self.kind.parse(value) if isinstance(value, str) else value, self)

    def texts(self, value: Any) -> list[str]:
        """What follows the flag, each time that it is given."""
        items = () if value is None else value if self.repeated else [value]
        return [self.kind.text(each) for each in items]

    def refusal(self, value: Any, wanted: str) -> InputError:
        return InputError(f"{self.flag} is {value!r}. Give {wanted}.")


def number(
    wanted: str, low: float = 0, high: float = math.inf, kind: type = float, word: str = ""
) -> Kind:
    """One number from `low` to `high`, or else `word`. `wanted` says so in a message."""

    def parse(text: str) -> Any:
        try:
            return typed.parse_whole(text) if kind is int else typed.parse_number(text)
        except ValueError:
            return text

    def check(given: Any, option: Option) -> Any:
        value = in_unit(given, option.unit, option.flag)
        if word and str(value).strip().lower() == word:
            return word
        if not (_is_finite(value) and low <= value <= high and kind(value) == value):
            raise option.refusal(value, wanted)
        return kind(value)

    form = f"{word}|" * bool(word) + ("N" if kind is int else "NUMBER")
    return Kind(check, parse, form=form, number=None if word else kind)


def word(*choices: str, what: str = "") -> Kind:
    """One of `choices`, or with `what` several of them, which are each a `what`."""

    def check(value: Any, option: Option) -> Any:
        if not what:
            return one_of(value, choices, option.name.replace("_", " "))
        names = value.split(",") if isinstance(value, str) else value
        if not isinstance(names, Iterable):
            raise option.refusal(value, f"any of {', '.join(choices)}")
        if chosen := tuple(dict.fromkeys(one_of(name, choices, what) for name in names if name)):
            return chosen
        raise InputError(f"No {what} was given. Choose from: {', '.join(choices)}.")

    return Kind(check, form="NAMES" if what else "|".join(choices), choices=choices)


def unit_name(*choices: str) -> Kind:
    """A unit. The readers know more spellings than `choices`."""
    return Kind(lambda value, _: str(value), form="|".join(choices), choices=choices)


def path_or(*choices: str, file: str = "FILE") -> Kind:
    """A file, one of `choices`, or an object that stands for the file."""

    def check(value: Any, _: Option) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return Kind(check, form="|".join([*choices, file]), choices=choices, is_path=True)


def numbers(form: str, extra: int | None = None) -> Kind:
    """Numbers in one of the forms, such as "A,D|X,Y,Z". With `extra`, a place and so many more."""
    counts = [each.count(",") + 1 for each in form.split("|")]
    wanted = form.replace("|", " or ")

    def check(given: Any, option: Option) -> Any:
        flag = option.flag
        value = in_unit(given, option.unit, flag) if extra is None else as_place(given, flag, extra)
        if option.repeated and _is_finite(value):
            example = (8, -5, 3)[: counts[0]]
            raise InputError(f"{option.name} takes a list of places, such as [{example}].")
        if not (isinstance(value, tuple) and len(value) in counts and all(map(_is_finite, value))):
            raise InputError(f"{flag} {value!r} is not understood. Give {wanted}.")
        return value

    return Kind(
        check, lambda text: typed.parse_numbers(text, min(counts), max(counts), wanted), form=form
    )


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


def _span(given: Any, option: Option) -> typed.Span:
    value = in_unit(given, option.unit, option.flag)
    ends = value if isinstance(value, tuple) else ()
    ends = tuple(None if end in (-math.inf, math.inf) else end for end in ends)
    if len(ends) != 2 or not all(end is None or _is_finite(end) for end in ends):
        raise InputError(
            f"{option.flag} takes a range (low, high), with None for an open end, not {given!r}."
        )
    low, high = (None if end is None else float(end) for end in ends)
    if low is not None and high is not None and low > high:
        raise InputError(f"{option.flag} {as_text((low, high), ':')} runs backward. Swap its ends.")
    return low, high


def _hits(value: Any, option: Option) -> typed.Span:
    return _span((value, value) if _is_finite(value) else value, option)


def _field(given: Any, option: Option) -> Any:
    if hasattr(given, "cell_sizes"):  # a whole grid
        return given
    value = in_unit(given, option.unit, option.flag)
    sizes = value if isinstance(value, tuple) else (value,)
    if value == typed.ALL_SKY or (len(sizes) in (1, 2) and all(map(_is_finite, sizes))):
        return sizes if len(sizes) == 2 else sizes[0]
    raise option.refusal(value, f"a full width in degrees, such as 40, or '{typed.ALL_SKY}'")


def _box(given: Any, option: Option) -> Any:
    value = in_unit(given, option.unit, option.flag)
    items = value if isinstance(value, tuple) else ()
    axes = [each if isinstance(each, tuple) else (each, each) for each in items]
    if len(axes) != 3 or not all(len(ends) == 2 and all(map(_is_finite, ends)) for ends in axes):
        raise option.refusal(value, "three ranges in mm, as in --volume -50:50,-50:50,300:500")
    return tuple((float(low), float(high)) for low, high in axes)


def _lines(given: Any, option: Option) -> Any:
    """Names are kept, since an isotope says more than its energies."""
    is_lazy = isinstance(given, Iterable) and not hasattr(given, "__getitem__")
    value = in_unit(tuple(given) if is_lazy else given, option.unit, option.flag)
    parse_emitters(value)
    return value


_span_text = partial(as_text, between=":")

TEXT = Kind()
COUNT = number("a whole number above zero, such as 1e5", low=1, kind=int)
SPAN = Kind(_span, typed.parse_span, _span_text, "LOW:HIGH")
HITS = Kind(_hits, typed.parse_hits, _span_text, "LOW:HIGH")
LINES = Kind(_lines, form="KEV|ISOTOPE")
FIELD = Kind(_field, typed.parse_field, form="W[,H]|all-sky")
BOX = Kind(_box, typed.parse_box, lambda box: ",".join(map(_span_text, box)), "X0:X1,Y0:Y1,Z0:Z1")
