"""The query of the page's address, which holds the settings and the view."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode

from conebin.serving.settings import Settings, checked_settings
from conebin.support.errors import InputError
from conebin.views.comparison.view import SCALES, View

TABS = ("compare", "events", "response", "download")
Number = TypeVar("Number", int, float)


@dataclass(frozen=True)
class Address:
    settings: Settings
    view: View = field(default_factory=View)
    tab: str = TABS[0]

    def values(self) -> dict[str, Any]:
        return self.settings.model_dump() | asdict(self.view) | {"tab": self.tab}


def to_query(address: Address, defaults: Settings) -> str:
    """Only what differs from the defaults, so that a link stays short."""
    usual = Address(defaults).values()
    changed = {
        name: ",".join(map(str, value)) if isinstance(value, tuple) else value
        for name, value in address.values().items()
        if value != usual[name]
    }
    return "?" + urlencode(changed, safe=",:") if changed else ""


def from_query(query: str, defaults: Settings) -> tuple[Address, list[str]]:
    """The address, and what was wrong with any setting that had to be left at its default."""
    given = dict(parse_qsl(query.removeprefix("?"), keep_blank_values=True))
    settings, complaints = defaults, []
    for name in (name for name in given if name in Settings.model_fields):
        try:
            settings = checked_settings(settings.model_dump() | {name: given[name]})
        except InputError as error:
            complaints.append(f"The link's {name} was left out. {error}")
    view = View(
        scale=given["scale"] if given.get("scale") in SCALES else View.scale,
        cursor=_numbers(given.get("cursor", ""), int),
        zoom=_numbers(given.get("zoom", ""), float),
        cut=next(iter(_numbers(given.get("cut", ""), int)), None),
    )
    tab = given["tab"] if given.get("tab") in TABS else TABS[0]
    return Address(settings, view, tab), complaints


def _numbers(text: str, kind: Callable[[str], Number]) -> tuple[Number, ...]:
    with suppress(ValueError, OverflowError):
        numbers = tuple(map(kind, text.split(",")))
        if all(map(math.isfinite, numbers)):
            return numbers
    return ()
