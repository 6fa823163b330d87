"""Numbers and tallies as text, for the command line, pages and messages alike."""

import math
from collections.abc import Mapping


def counted(reasons: Mapping[str, int]) -> str:
    """Counts by reason, such as "8 impossible angle, 3 single hit"."""
    return ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())


def plural(count: int, noun: str) -> str:
    """Such as "1 response" and "2 responses"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    """A count or a fluence, to three figures or to the unit, whichever is finer."""
    return format(value, "z,.0f" if 100 <= abs(value) < 1e12 else "z.3g")


def with_error(value: float, error: float | None) -> str:
    """`value` ± `error`, both to the error's second digit."""
    if not error or not math.isfinite(error):
        return amount(value)
    form = f"z,.{max(0, 1 - math.floor(math.log10(error)))}f"
    return f"{value:{form}} ± {error:{form}}"
