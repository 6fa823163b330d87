"""The places at which a user asks for upper limits and region totals."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from conebin.arrays import Vector
from conebin.errors import InputError
from conebin.inference.space import Space

Requests = Sequence[Sequence[float]]


def check_requests(threshold: float, upper_limits: Requests = (), regions: Requests = ()) -> None:
    """Refuse what cannot be right for any image, before any long work."""
    if not (isinstance(threshold, Real) and 0 <= threshold < math.inf):
        raise InputError(f"--threshold is {threshold!r}. Give a number of σ from 0 up, such as 4.")
    for request in _listed(upper_limits, "upper_limits", "[(8, -5)]"):
        _numbers(request, "--upper-limit", "A,D, or X,Y,Z in a volume", 0)
    for request in _listed(regions, "regions", "[(8, -5, 3)]"):
        if _numbers(request, "--region", "A,D,R, or X,Y,Z,R in a volume", 1)[-1] <= 0:
            raise InputError(f"--region {_typed(request)} has no size. Give a radius above 0.")


def position_of(space: Space, request: Sequence[float], flag: str, extra: int = 0) -> Vector:
    """The position that a request starts with, which `extra` more numbers follow."""
    dims = space.grid.dims
    if len(request) != len(dims) + extra:
        form = "X,Y,Z" if len(dims) == 3 else "A,D"
        kind = "a volume" if len(dims) == 3 else "an image of the sky"
        raise InputError(
            f"{flag} {_typed(request)} does not suit {kind}. Give {form}{',R' * extra}."
        )
    return space.position(np.array(request[: len(dims)], float))


def _listed(requests: Any, name: str, example: str) -> list[Any]:
    if isinstance(requests, str) or not np.iterable(requests) or any(map(np.isscalar, requests)):
        raise InputError(f"{name} is {requests!r}. Give a list of places, such as {example}.")
    return list(requests)


def _numbers(request: Any, flag: str, form: str, extra: int) -> Vector:
    try:
        values = np.array(request, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape not in ((2 + extra,), (3 + extra,)) or not np.isfinite(values).all():
        raise InputError(f"{flag} {request!r} is not understood. Give {form}.")
    if len(values) == 2 + extra and abs(values[1]) > 90:
        raise InputError(
            f"{flag} {_typed(request)} is not on the sphere. "
            "Give the longitude first, then a latitude from -90° to 90°."
        )
    return values


def _typed(request: Sequence[float]) -> str:
    return ",".join(f"{float(each):g}" for each in request)
