"""The dashboard's fields, and the query of the page's address, which holds them and the view."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode

from conebin.imaging import option as kinds
from conebin.imaging.option import STAGES, Option, as_text
from conebin.imaging.settings import OPTIONS, option_names
from conebin.imaging.wording import with_labels
from conebin.serving import limits
from conebin.support.errors import InputError
from conebin.views.comparison.view import SCALES, View

Form = Mapping[str, Any]
"""A checked value for each of FIELDS. Files are named as the catalogue lists them."""
Number = TypeVar("Number", int, float)

TABS = ("compare", "events", "response", "measure", "download")
LEFT_OUT = {
    "camera": "Cameras are offered among the responses.",
    "energy": "Each of its ends has a field.",
    "engine": "How the server uses its memory is not for a visitor to say.",
}


def _own(name: str, kind: kinds.Kind, label: str, default: Any = None, unit: str = "") -> Option:
    return Option("", kind, label, "", unit=unit, flag=f"--{name}", name=name, default=default)


_END = _own("energy", kinds.number("an energy in keV"), "", unit="keV")
FIELDS = {
    each.name: each
    for each in (
        _own("source", kinds.word("simulate", "open", "upload"), "Data", "simulate"),
        _own("sky", kinds.TEXT, "Sky", "point 0,0; point 8,0", unit="deg"),
        _own("events", kinds.COUNT, "Events", 147_515),
        _own("file", kinds.path_or(), "File or store"),
        replace(_END, name="energy_low", label="Energy from"),
        replace(_END, name="energy_high", label="to"),
        *(OPTIONS[name] for name in option_names(*STAGES, "measure") if name not in LEFT_OUT),
    )
}
_LABELS = {each.flag: each.label for each in (*FIELDS.values(), *OPTIONS.values())}
_LABELS["--camera"] = "Response: a camera"


class FieldError(InputError):
    """A mistake in the one field that `name` names."""

    name: str | None = None


@contextmanager
def in_field(name: str) -> Iterator[None]:
    """Lay the block's mistakes at this field."""
    try:
        yield
    except InputError as error:
        flag = FIELDS[name].flag
        mistake = FieldError(str(error) if flag in str(error) else f"{flag}: {error}")
        mistake.name = name
        raise mistake from None


def for_visitors(message: str) -> str:
    """`message` with options named by their fields' labels."""
    return with_labels(message, _LABELS)


def checked_form(**given: Any) -> Form:
    """From text or numbers. A field that is empty or not given has its default."""
    return {name: _checked(option, given.get(name)) for name, option in FIELDS.items()}


def _checked(option: Option, value: Any) -> Any:
    with in_field(option.name):
        return _within_limits(option, value)


def _within_limits(option: Option, value: Any) -> Any:
    if isinstance(value, str):
        if len(value) > limits.MAX_CHARACTERS:
            raise InputError(f"{option.flag} takes up to {limits.MAX_CHARACTERS:,} characters.")
        value = value.strip() or None
        if value and option.repeated and not option.kind.is_path:
            value = limits.split_list(value)
    value = option.checked(value)
    if option.name in ("events", "first") and value:
        limits.require_within(value, limits.MAX_EVENTS, "events")
    return value


def field_text(name: str, value: Any) -> str:
    return "; ".join(FIELDS[name].texts(value))


@dataclass(frozen=True)
class Address:
    form: Form
    view: View = field(default_factory=View)
    tab: str = TABS[0]
    pixel: tuple[int, ...] = ()
    """The Response tab's."""

    def texts(self) -> dict[str, str]:
        view = {name: as_text(value) for name, value in asdict(self.view).items()}
        fields = {name: field_text(name, value) for name, value in self.form.items()}
        return fields | view | {"tab": self.tab, "pixel": as_text(self.pixel)}


def to_query(address: Address, defaults: Form) -> str:
    """Only what differs from the defaults, so that a link stays short."""
    usual = Address(defaults).texts()
    changed = {name: text for name, text in address.texts().items() if text != usual[name]}
    return "?" + urlencode(changed, safe=",:") if changed else ""


def from_query(query: str, defaults: Form) -> tuple[Address, list[str]]:
    """The address, and what was wrong with any field that had to be left at its default."""
    given = dict(parse_qsl(query.removeprefix("?"), keep_blank_values=True))
    form, complaints = dict(defaults), []
    for name in (name for name in given if name in FIELDS):
        try:
            form[name] = _checked(FIELDS[name], given[name])
        except InputError as error:
            complaints.append(f"The link's {name} was left out. {for_visitors(str(error))}")
    view = View(
        scale=given["scale"] if given.get("scale") in SCALES else View.scale,
        cursor=_numbers(given.get("cursor", ""), int),
        zoom=_numbers(given.get("zoom", ""), float),
        cut=next(iter(_numbers(given.get("cut", ""), int)), None),
    )
    tab = given["tab"] if given.get("tab") in TABS else TABS[0]
    return Address(form, view, tab, _numbers(given.get("pixel", ""), int)), complaints


def _numbers(text: str, kind: Callable[[str], Number]) -> tuple[Number, ...]:
    with suppress(ValueError, OverflowError):
        numbers = tuple(map(kind, text.split(",")))
        if all(map(math.isfinite, numbers)):
            return numbers
    return ()
