"""astropy's Quantities and SkyCoords as plain numbers, without importing astropy for others."""

from collections.abc import Sequence
from typing import Any

from conebin.support.errors import InputError


class Celestial(tuple[float, ...]):
    """A SkyCoord's ICRS longitude and latitude, and perhaps a radius, until a frame is known."""


def in_unit(value: Any, unit: str, what: str) -> Any:
    """`value` with each Quantity in it as numbers in `unit`, and its arrays and lists as tuples."""
    if hasattr(value, "to_value") and hasattr(value, "unit"):
        try:
            value = value.to_value(unit)
        except (TypeError, ValueError):
            wanted = f"in {unit}, or in a unit of the same kind" if unit else "without a unit"
            raise InputError(f"{what} is {value}. Give it {wanted}.") from None
    if hasattr(value, "__array__") and not hasattr(value, "data_vars"):
        value = value.__array__().tolist()
    if isinstance(value, list | tuple | range):
        return tuple(in_unit(each, unit, what) for each in value)
    return value


def as_place(value: Any, what: str, extra: int = 0) -> Any:
    """A direction in degrees or a point in mm, followed by `extra` lengths such as a radius.

    A SkyCoord stands for the direction, and makes the result `Celestial`.
    """
    items = list(value) if isinstance(value, list | tuple) else [value]
    if items and hasattr(coord := items[0], "transform_to"):
        if not coord.isscalar:
            raise InputError(f"{what} takes one place, and this SkyCoord holds {coord.size}.")
        icrs = coord.icrs.spherical
        return Celestial(in_unit([icrs.lon, icrs.lat, *items[1:]], "deg", what))
    if isinstance(value, Celestial):
        return value
    count = len(value) if isinstance(value, list | tuple) else getattr(value, "size", 0)
    return in_unit(value, "mm" if count == 3 + extra else "deg", what)


def in_frame(place: Sequence[float], frame: str, what: str) -> tuple[float, ...]:
    """The numbers of a place in `frame`. Only a `Celestial` one changes."""
    if not isinstance(place, Celestial):
        return tuple(place)
    if frame not in ("icrs", "galactic"):
        raise InputError(
            f"{what} is a SkyCoord, but the {frame} frame is not fixed to the stars. "
            "Give its two angles in that frame, or use events with pointing and --frame icrs."
        )
    from astropy.coordinates import SkyCoord

    there = SkyCoord(*place[:2], unit="deg").transform_to(frame).spherical
    return (round(float(there.lon.deg), 10), round(float(there.lat.deg), 10), *place[2:])
