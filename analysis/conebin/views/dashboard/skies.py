"""Skies as a visitor types them: sources between semicolons, in `conebin simulate`'s words."""

import math
from typing import Any

from conebin.binning.directions import to_angles
from conebin.errors import InputError, one_of
from conebin.simulation.experiments import EXPERIMENTS
from conebin.simulation.sky import Sky, disc, point, ring
from conebin.views.dashboard import limits

# How many numbers each shape takes, at least and at most.
_SHAPES = {
    "point": (2, 3, "A,D[,FLUX]"),
    "ring": (2, 5, "IN,OUT[,A,D][,FLUX]"),
    "disc": (1, 4, "R[,A,D][,FLUX]"),
    "near": (3, 4, "X,Y,Z[,FLUX]"),
}


def split_sky(text: str) -> list[tuple[str, str]]:
    """Each source's shape and the rest of its text."""
    sources = [source.strip().partition(" ") for source in text.split(";") if source.strip()]
    if not 0 < len(sources) <= limits.MAX_SKY_COMPONENTS:
        raise InputError(
            f"The sky has {len(sources)} sources. Give 1 to {limits.MAX_SKY_COMPONENTS}, "
            "as in: point 0,0; point 8,0,0.5"
        )
    return [(one_of(shape, _SHAPES, "shape"), "".join(rest.split())) for shape, _, rest in sources]


def parse_sky(text: str) -> Sky:
    first, *others = (parse_source(*source) for source in split_sky(text))
    return sum(others, first)


def parse_source(shape: str, text: str) -> Sky:
    least, most, form = _SHAPES[shape]
    numbers, _, line = text.replace("\N{MINUS SIGN}", "-").partition("@")
    try:
        given = [float(number) for number in numbers.split(",")]
    except ValueError:
        given = []
    if not least <= len(given) <= most:
        raise InputError(f"{text!r} is not a {shape}. Write {shape} {form}, then perhaps @LINE.")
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
