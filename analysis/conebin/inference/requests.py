"""The places at which a user asks for upper limits and region totals."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from conebin.support.arrays import Vector
from conebin.support.errors import InputError

Requests = Sequence[Sequence[float]]


def check_requests(
    threshold: float, upper_limits: Requests = (), regions: Requests = (), in_volume: bool = False
) -> None:
    """Refuse what cannot be right for this kind of image, before any long work."""
    if not (isinstance(threshold, Real) and 0 <= threshold < math.inf):
        raise InputError(f"--threshold is {threshold!r}. Give a number of σ from 0 up, such as 4.")
    place = "X,Y,Z" if in_volume else "A,D"
    for request in _listed(upper_limits, "upper_limits", "[(8, -5)]"):
        _numbers(request, "--upper-limit", place)
    for request in _listed(regions, "regions", "[(8, -5, 3)]"):
        if _numbers(request, "--region", f"{place},R")[-1] <= 0:
            raise InputError(f"--region {_typed(request)} has no size. Give a radius above 0.")


def _listed(requests: Any, name: str, example: str) -> list[Any]:
    if isinstance(requests, str) or not np.iterable(requests) or any(map(np.isscalar, requests)):
        raise InputError(f"{name} is {requests!r}. Give a list of places, such as {example}.")
    return list(requests)


def _numbers(request: Any, flag: str, form: str) -> Vector:
    try:
        values = np.array(request, float)
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"{flag} {request!r} is not understood. Give {form}.")
    on_sky = form.startswith("A,D")
    if len(values) != len(form.split(",")):
        kind = "an image of the sky" if on_sky else "a volume"
        raise InputError(f"{flag} {_typed(request)} does not suit {kind}. Give {form}.")
    if on_sky and abs(values[1]) > 90:
        raise InputError(
            f"{flag} {_typed(request)} is not on the sphere. "
            "Give the longitude first, then a latitude from -90° to 90°."
        )
    return values


def _typed(request: Sequence[float]) -> str:
    return ",".join(f"{float(each):g}" for each in request)
