"""The options that choose events."""

import click

from conebin.cli.gathering import gathered
from conebin.cli.options import COUNT, HITS, SPAN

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
            type=HITS if name == "hits" else SPAN,
            help=description,
        )
        for name, description in _RANGES.items()
    },
    first=click.option("--first", type=COUNT, help="Keep only the first so many events that pass."),
)
