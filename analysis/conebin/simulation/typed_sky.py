"""The sky of a source that was typed."""

import math
from typing import Any

from conebin.grids.directions import to_angles
from conebin.physics.spectra import SPECTRA
from conebin.simulation.emission import LIGHT_CURVES, TABLE
from conebin.simulation.sky import Sky, disc, point, ring
from conebin.support.errors import InputError, one_of
from conebin.support.typed import SHAPES, TypedSource, parse_numbers, parse_span

_WORDS = {
    **dict.fromkeys([*SPECTRA, "spectrum"], "spectrum"),
    **dict.fromkeys([*LIGHT_CURVES, "light-curve"], "light_curve"),
    "polarised": "polarisation",
}


def typed_sky(source: TypedSource) -> Sky:
    line, emission = parse_emission(source.line)
    least = SHAPES[source.shape][0]
    needed, rest = source.numbers[:least], source.numbers[least:]  # The rest is [A,D][,FLUX].
    options: dict[str, Any] = {"flux": rest[-1] if len(rest) % 2 else 1, "line": line}
    if len(rest) > 1:
        options["centre"] = rest[:2]
    if source.shape == "near":
        return point(
            *map(float, to_angles(needed)), distance=math.hypot(*needed), **options
        ).emitting(**emission)
    make: Any = {"point": point, "ring": ring, "disc": disc}[source.shape]
    return make(*needed, **options).emitting(**emission)


def parse_emission(text: str | None) -> tuple[str | None, dict[str, Any]]:
    """The line and the arguments of `Sky.emitting`, from words between @ signs."""
    found: dict[str, Any] = {}
    for word in [] if text is None else text.split("@"):
        name, equals, numbers = (part.strip() for part in word.lower().partition("="))
        value: Any = word
        if equals or name in _WORDS:
            key = _WORDS[name := one_of(name.replace("polariz", "polaris"), _WORDS, "emission")]
            value = f"{name if name in SPECTRA | LIGHT_CURVES else TABLE}={numbers}"
            if key == "polarisation":
                value = parse_numbers(numbers, 2, 2, "polarised=DEGREE,ANGLE")
        elif ":" in word:
            key, value = "energy", parse_span(word)
        else:
            key = "line"
        if key in found:
            raise InputError(f"@{word} repeats what {text!r} has said. Make it a second source.")
        found[key] = value
    return found.pop("line", None), found
