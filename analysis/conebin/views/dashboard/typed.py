"""Numbers, ranges and lists as a visitor types them, in the command line's spelling."""

import math

from conebin.errors import InputError
from conebin.views.dashboard import limits

Span = tuple[float | None, float | None]


def parse_numbers(text: str, least: int, most: int, form: str) -> tuple[float, ...]:
    """Between `least` and `most` numbers with commas between them. `form` shows how."""
    try:
        numbers = tuple(map(_number, text.split(",")))
    except ValueError:
        numbers = ()
    if not least <= len(numbers) <= most:
        raise InputError(f"{text.strip()!r} cannot be read. Write {form}.")
    return numbers


def parse_span(text: str) -> Span:
    try:
        low, high = (_number(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise InputError(f"{text!r} is not a range. Write LOW:HIGH, LOW: or :HIGH.") from None
    return low, high


def split_list(text: str) -> list[str]:
    """The items between semicolons."""
    items = [item.strip() for item in text.split(";") if item.strip()]
    if len(items) > limits.MAX_LIST_ITEMS:
        raise InputError(
            f"This list has {len(items)} items, and the dashboard's limit is "
            f"{limits.MAX_LIST_ITEMS}. Use fewer, or run conebin from the command line."
        )
    return items


def _number(text: str) -> float:
    value = float(text.replace("\N{MINUS SIGN}", "-").strip().removesuffix("°"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value
