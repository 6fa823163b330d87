"""The places at which a user asks for upper limits, region totals and measurements."""

from collections.abc import Sequence

from conebin.support.errors import InputError

Requests = Sequence[Sequence[float]]


def check_requests(upper_limits: Requests, regions: Requests, *, in_volume: bool) -> None:
    """Refuse what cannot be right for this kind of image, before any long work."""
    for request in upper_limits:
        check_place("--upper-limit", request, in_volume=in_volume)
    for request in regions:
        check_place("--region", request, in_volume=in_volume, with_radius=True)


def check_place(
    flag: str, request: Sequence[float], *, in_volume: bool, with_radius: bool = False
) -> None:
    place, kind = ("X,Y,Z", "a volume") if in_volume else ("A,D", "an image of the sky")
    form = f"{place},R" if with_radius else place
    asked = f"{flag} {','.join(f'{each:g}' for each in request)}"
    if len(request) != len(form.split(",")):
        raise InputError(f"{asked} does not suit {kind}. Give {form}.")
    if not in_volume and abs(request[1]) > 90:
        raise InputError(
            f"{asked} is not on the sphere. "
            "Give the longitude first, then a latitude from -90° to 90°."
        )
    if with_radius and request[-1] <= 0:
        raise InputError(f"{asked} has no size. Give a radius above 0.")
