"""The options that choose events."""

from typing import Any

import click

from conebin.cli.gathering import gathered
from conebin.cli.options import COUNT, Span


class _Hits(Span):
    """A range, or one number for both of its ends."""

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float | None, float | None]:
        return super().convert(f"{value}:{value}" if str(value).isdecimal() else value, param, ctx)


_RANGES = {
    "energy": "Keep events with E1 + E2 in this range, in keV. Either end may be left out.",
    "e1": "Keep events with the scatter's deposit in this range, in keV.",
    "e2": "Keep events with the remaining deposit in this range, in keV.",
    "theta": "Keep events with the scattering angle in this range, in degrees.",
    "lever_arm": "Keep events whose first two hits are so far apart, in mm.",
    "hits": "Keep events with so many hits: one number, or a range.",
    "time": "Keep events with their time in this range, in s.",
}

selection = gathered(
    "selection",
    **{
        name: click.option(
            "--" + name.replace("_", "-"),
            type=_Hits() if name == "hits" else Span(),
            help=description,
        )
        for name, description in _RANGES.items()
    },
    first=click.option("--first", type=COUNT, help="Keep only the first so many events that pass."),
)
