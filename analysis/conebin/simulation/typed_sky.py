"""The sky of a source that was typed."""

import math
from typing import Any

from conebin.grids.directions import to_angles
from conebin.simulation.sky import Sky, disc, point, ring
from conebin.support.typed import SHAPES, TypedSource


def typed_sky(source: TypedSource) -> Sky:
    least = SHAPES[source.shape][0]
    needed, rest = source.numbers[:least], source.numbers[least:]  # The rest is [A,D][,FLUX].
    options: dict[str, Any] = {"flux": rest[-1] if len(rest) % 2 else 1, "line": source.line}
    if len(rest) > 1:
        options["centre"] = rest[:2]
    if source.shape == "near":
        return point(*map(float, to_angles(needed)), distance=math.hypot(*needed), **options)
    make: Any = {"point": point, "ring": ring, "disc": disc}[source.shape]
    return make(*needed, **options)
