"""Skies as a visitor types them: sources between semicolons, in `conebin simulate`'s words."""

from conebin.serving.limits import split_list
from conebin.simulation.experiments import EXPERIMENTS
from conebin.simulation.sky import Sky
from conebin.simulation.typed_sky import typed_sky
from conebin.support.errors import InputError, one_of
from conebin.support.typed import SHAPES, TypedSource, parse_source


def parse_sources(text: str) -> list[TypedSource]:
    words = [source.partition(" ") for source in split_list(text)]
    if not words:
        raise InputError("The sky is empty. Give its sources, as in: point 0,0; point 8,0,0.5")
    return [parse_source(one_of(shape, SHAPES, "shape"), rest) for shape, _, rest in words]


def parse_sky(text: str) -> Sky:
    first, *others = map(typed_sky, parse_sources(text))
    return sum(others, first)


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
