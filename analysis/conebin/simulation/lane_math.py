"""Elementary functions and directions on lanes, accurate to float32."""

import math

from conebin.simulation.compiling import inlined
from conebin.support.arrays import Index
from conebin.support.lanes import (
    LaneMask,
    Lanes,
    exponent,
    floor,
    maximum,
    minimum,
    power_of_two,
    sqrt,
    uniform,
    where,
)

Triple = tuple[Lanes, Lanes, Lanes]

_LN2 = math.log(2)


@inlined
def exp(x: Lanes) -> Lanes:
    x = minimum(maximum(x, -60.0), 60.0)
    n = floor(x * (1 / _LN2) + 0.5)
    r = x - n * _LN2
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * power_of_two(n)


@inlined
def log(x: Lanes) -> Lanes:
    x = maximum(x, 1e-30)
    n = exponent(x * math.sqrt(2))
    nearest = power_of_two(n)
    s = (x - nearest) / (x + nearest)
    s2 = s * s
    return n * _LN2 + s * (2.0 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7))))


@inlined
def sin_cos(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of an angle in whole turns."""
    x = (turns - floor(turns + 0.5)) * math.pi  # half the angle
    x2 = x * x
    tail = -1 / 5040 + x2 * (1 / 362880 - x2 * (1 / 39916800))
    sine = x * (1.0 + x2 * (-1 / 6 + x2 * (1 / 120 + x2 * tail)))
    tail = -1 / 720 + x2 * (1 / 40320 + x2 * (-1 / 3628800 + x2 * (1 / 479001600)))
    cosine = 1.0 + x2 * (-0.5 + x2 * (1 / 24 + x2 * tail))
    return 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine


@inlined
def normal_pair(random: Index) -> tuple[Lanes, Lanes]:
    """Two independent standard normal numbers (Box and Muller)."""
    radius = sqrt(-2.0 * log(uniform(random)))
    sine, cosine = sin_cos(uniform(random))
    return radius * sine, radius * cosine


@inlined
def deflect(direction: Triple, cosine: Lanes, turns: Lanes) -> Triple:
    """A unit vector at the given angle from `direction`, and at azimuth `turns` round it."""
    u, v, w = direction
    sine = sqrt(maximum(1.0 - cosine * cosine, 0.0))
    across, along = sin_cos(turns)
    across, along = across * sine, along * sine
    # The reflection that carries the z axis nearer to −direction onto direction.
    sign = where(w < 0.0, -1.0, 1.0)
    share = (across * u + along * v) / (1.0 + abs(w))
    return (
        across + u * (cosine - share),
        along + v * (cosine - share),
        w * cosine - share * (w + sign),
    )


@inlined
def where3(mask: LaneMask, one: Triple, other: Triple) -> Triple:
    return (
        where(mask, one[0], other[0]),
        where(mask, one[1], other[1]),
        where(mask, one[2], other[2]),
    )
