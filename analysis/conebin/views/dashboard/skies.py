"""Skies as a visitor types them: sources between semicolons, in `conebin simulate`'s words."""

import math
from typing import Any

from conebin.binning.directions import to_angles
from conebin.errors import InputError, one_of
from conebin.simulation.experiments import EXPERIMENTS
from conebin.simulation.sky import Sky, disc, point, ring
from conebin.views.dashboard.typed import parse_numbers, split_list

# How many numbers each shape takes, at least and at most.
_SHAPES = {
    "point": (2, 3, "A,D[,FLUX]"),
    "ring": (2, 5, "IN,OUT[,A,D][,FLUX]"),
    "disc": (1, 4, "R[,A,D][,FLUX]"),
    "near": (3, 4, "X,Y,Z[,FLUX]"),
}


def parse_sources(text: str) -> list[tuple[str, tuple[float, ...], str]]:
    """Each source's shape, numbers, and own line, which may be empty."""
    sources = []
    for source in split_list(text):
        shape, _, rest = source.partition(" ")
        shape = one_of(shape, _SHAPES, "shape")
        numbers, _, line = rest.partition("@")
        least, most, form = _SHAPES[shape]
        form = f"{shape} {form}, then perhaps @LINE"
        sources.append((shape, parse_numbers(numbers, least, most, form), line.strip()))
    if not sources:
        raise InputError("The sky is empty. Give its sources, as in: point 0,0; point 8,0,0.5")
    return sources


def parse_sky(text: str) -> Sky:
    first, *others = (_source(*source) for source in parse_sources(text))
    return sum(others, first)


def _source(shape: str, given: tuple[float, ...], line: str) -> Sky:
    least = _SHAPES[shape][0]
    rest = given[least:]
    options: dict[str, Any] = {"flux": rest[-1] if len(rest) % 2 else 1, "line": line or None}
    if len(rest) > 1:
        options["centre"] = rest[:2]
    if shape == "near":
        return point(*map(float, to_angles(given[:3])), distance=math.hypot(*given[:3]), **options)
    make: Any = {"point": point, "ring": ring, "disc": disc}[shape]
    return make(*given[:least], **options)


def _preset_text(sky: Sky) -> str:
    sizes = {"point": ("alpha", "delta"), "ring": ("inner", "outer")}
    return "; ".join(
        f"{record['shape']} " + ",".join(f"{record[name]:g}" for name in sizes[record["shape"]])
        for record in sky.to_records()
    )


PRESETS = {
    f"{name.capitalize()}: {each.description.lower()}": (_preset_text(each.sky), each.events)
    for name, each in EXPERIMENTS.items()
}
"""The text and the event count of each of the paper's experiments."""
