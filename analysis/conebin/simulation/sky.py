"""Skies to simulate: points, rings, discs, images, and sums of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from conebin.grids.directions import to_angles, to_vector
from conebin.grids.sky import ImageGrid
from conebin.physics.lines import Lines, parse_lines
from conebin.simulation.shapes import SHAPES, Component, Disc, Image, Point, Ring
from conebin.support.arrays import Matrix
from conebin.support.errors import InputError
from conebin.support.quantities import Celestial, as_place, in_frame, in_unit

MAX_IMAGE_PIXELS = 1_000_000
MAX_DISTANCE = 1e6  # mm


@dataclass(frozen=True)
class Sky:
    """Sources of photons. Make one with `point`, `ring`, `disc` or `sky_image`, and add them.

    >>> import conebin as cb
    >>> sky = cb.point(0, 0) + cb.ring(16, 24, flux=3)
    >>> [(record["shape"], record["flux"]) for record in sky.to_records()]
    [('point', 1.0), ('ring', 3.0)]
    """

    components: tuple[Component, ...]
    celestial: tuple[Component, ...] = ()
    """Those placed by a SkyCoord, whose angles are ICRS until `placed` is given a frame."""

    def __add__(self, other: "Sky") -> "Sky":
        if not isinstance(other, Sky):
            return NotImplemented
        return Sky(self.components + other.components, self.celestial + other.celestial)

    def __radd__(self, other: int) -> "Sky":
        """Lets `sum` start from 0."""
        return self if other == 0 else NotImplemented

    def emitting(
        self,
        spectrum: Any = None,
        *,
        energy: tuple[float, float] | None = None,
        light_curve: Any = None,
        polarisation: tuple[float, float] | None = None,
    ) -> "Sky":
        """The same sources with a continuum, a light curve or a polarisation.

        `spectrum` is dN/dE within `energy` (100 to 5,000 keV by default): ("power-law", index),
        ("cutoff", index, keV) or ("band", index, peak keV, high index). `light_curve` is
        ("pulse", start, decay, rise) or ("box", start, stop), in s. Either may also be any function
        of an array, or a table as (arguments, values). Only their shapes count: a source's flux
        covers all its energies and the whole run. `polarisation` is a degree from 0 to 1 and the
        electric vector's angle in degrees, from +δ toward +α.

        >>> import conebin as cb
        >>> burst = cb.point(12, 7).emitting(("power-law", 1.6), light_curve=("pulse", 40, 5))
        >>> bool(cb.simulate("reference", burst, events=100, duration=100).time.min() > 40)
        True
        """
        if spectrum is not None and any(each.line for each in self.components):
            raise InputError("A source has both a line and a continuum. Make one a second source.")
        given = spectrum, energy, light_curve, polarisation
        changed = {
            id(each): replace(each, emission=each.emission.changed(*given))
            for each in self.components
        }
        return Sky(*(tuple(changed[id(each)] for each in part) for part in vars(self).values()))

    def placed(self, frame: str) -> "Sky":
        """With every component's angles in `frame`."""

        def place(each: Component) -> Component:
            if not any(each is other for other in self.celestial):
                return each
            alpha, delta = in_frame(Celestial((each.alpha, each.delta)), frame, "A source's place")
            return replace(each, alpha=alpha, delta=delta)

        return Sky(tuple(map(place, self.components)))

    def to_records(self) -> list[dict[str, Any]]:
        """One dictionary of JSON values for each component."""
        return [component.to_record() for component in self.components]

    @classmethod
    def from_records(cls, records: Iterable[Mapping[str, Any]]) -> "Sky":
        """The inverse of `to_records`."""
        try:
            return cls(tuple(SHAPES[each["shape"]].from_record(each) for each in records))
        except (KeyError, TypeError) as error:
            raise InputError(f"The recorded sky is damaged ({error}). Simulate it again.") from None

    def render(self, grid: ImageGrid) -> Matrix:
        """The flux in each pixel of a grid in the sky's frame. What lies outside is left out."""
        flux = np.zeros(grid.pixels)
        for component in self.components:
            flux += component.flux * component.render(grid)
        return flux.reshape(grid.shape)


def point(
    alpha: float,
    delta: float | None = None,
    *,
    flux: float = 1,
    line: Lines | None = None,
    distance: float | None = None,
) -> Sky:
    """A point source at longitude `alpha` and latitude `delta` in degrees, or at a SkyCoord.

    `flux` is relative to the sky's other sources, in photons/cm². `line` (keV or an isotope) is by
    default that of `simulate`; several lines each get the whole flux. With a `distance` in mm from
    the camera's origin the source is near, and its flux is the one at that distance.

    >>> import conebin as cb
    >>> sky = cb.point(0, 0) + cb.point(8, 0, flux=0.5, line="Ba-133")
    >>> sky.to_records()[1]
    {'shape': 'point', 'alpha': 8.0, 'delta': 0.0, 'flux': 0.5, 'line': 356.013}
    """
    position, flux = _position(alpha if delta is None else (alpha, delta)), _flux(flux)
    if distance is not None:
        remedy = "Give mm from the camera's origin, or none for a far source."
        distance = _number(distance, "distance", 1e-3, MAX_DISTANCE, remedy, "mm")
    return _sky(position, (Point(*position, flux, each, distance) for each in _lines(line)))


def ring(
    inner: float,
    outer: float,
    *,
    centre: tuple[float, float] = (0, 0),
    flux: float = 1,
    line: Lines | None = None,
) -> Sky:
    """An evenly bright ring between two radii round `centre`, all in degrees.

    `flux` is that of the whole ring; it and `line` are as for `point`.

    >>> import conebin as cb
    >>> events = cb.simulate("reference", cb.ring(16, 24), events=100)
    >>> bool(abs(events.true_delta).max() <= 24)
    True
    """
    remedy = "Give the inner radius and then a larger outer one, from 0° to 180°."
    inner = _number(inner, "ring's inner radius", 0, 180, remedy)
    outer = _number(outer, "ring's outer radius", math.nextafter(inner, math.inf), 180, remedy)
    position, flux = _position(centre), _flux(flux)
    return _sky(position, (Ring(*position, flux, each, inner, outer) for each in _lines(line)))


def disc(
    radius: float,
    *,
    centre: tuple[float, float] = (0, 0),
    flux: float = 1,
    line: Lines | None = None,
) -> Sky:
    """An evenly bright disc round `centre`, in degrees. A wide one is a flood for calibration.

    `flux` is that of the whole disc; it and `line` are as for `point`.

    >>> import conebin as cb
    >>> cb.disc(5, centre=(10, 0)).to_records()[0]["radius"]
    5.0
    """
    radius = _number(radius, "disc's radius", 1e-6, 180, "Give degrees, above 0 and up to 180.")
    position, flux = _position(centre), _flux(flux)
    return _sky(position, (Disc(*position, flux, each, radius) for each in _lines(line)))


def sky_image(
    image: ArrayLike | xr.DataArray,
    *,
    field: float | tuple[float, float] | None = None,
    centre: tuple[float, float] | None = None,
    flux: float = 1,
    line: Lines | None = None,
) -> Sky:
    """A sky in which each pixel's share of `flux` is in proportion to its value.

    `image` is indexed (alpha, delta). `field` is its full width in degrees, one number for both
    axes or two, and `centre` its middle: by default 60° round (0°, 0°), or, for one of conebin's
    own images, where that lies. `flux` and `line` are as for `point`.

    >>> import conebin as cb
    >>> sky = cb.sky_image([[0, 0], [1, 1]], field=20)  # lit where α > 0
    >>> bool(cb.simulate("reference", sky, events=100).true_alpha.min() > 0)
    True
    """
    own_field, own_centre = (60.0, 60.0), (0.0, 0.0)
    if isinstance(image, xr.DataArray) and {"alpha", "delta"} <= set(image.indexes):
        image = image.transpose(..., "alpha", "delta").sortby(["alpha", "delta"])
        image = image.squeeze([dim for dim in image.dims[:-2] if image.sizes[dim] == 1])
        own_field, own_centre = _extent(image)
    values = _pixel_values(image)
    field = own_field if field is None else in_unit(field, "deg", "--field")
    widths = tuple(field) if np.shape(field) == (2,) else (field, field)  # type: ignore[arg-type]
    remedy = "Give its full width in degrees, up to 360 × 180."
    width, height = (_number(each, "image's field", 1e-6, 360, remedy) for each in widths)
    position, flux = _position(own_centre if centre is None else centre), _flux(flux)
    size = ImageGrid(values.shape, (width, height)).size
    return _sky(position, (Image(*position, flux, each, size, values) for each in _lines(line)))


def _extent(image: xr.DataArray) -> tuple[tuple[float, float], tuple[float, float]]:
    """The field and the centre of an image that has coordinates."""
    alpha, delta = image["alpha"].values, image["delta"].values
    if any(len(axis) < 2 or np.ptp(np.diff(axis)) > 1e-3 * np.ptp(axis) for axis in (alpha, delta)):
        raise InputError("The image's alpha and delta need two or more even steps. Resample it.")
    width, height = (float(np.ptp(axis) * len(axis) / (len(axis) - 1)) for axis in (alpha, delta))
    field = min(width, 360), min(height, 180)
    if "longitude" not in image.coords:
        return field, (float(alpha.mean()), float(delta.mean()))
    # Its coordinates count from its centre, which lies between the middle pixels.
    middle = image.isel(
        alpha=[(len(alpha) - 1) // 2, len(alpha) // 2],
        delta=[(len(delta) - 1) // 2, len(delta) // 2],
    )
    centre = to_angles(to_vector(middle["longitude"].values, middle["latitude"].values).sum((0, 1)))
    return field, (round(float(centre[0]), 9), round(float(centre[1]), 9))


def _pixel_values(image: Any) -> Matrix:
    try:
        values = np.array(image, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The sky image is not an array of numbers. Give a 2-D array.") from None
    if values.ndim != 2 or not 0 < values.size <= MAX_IMAGE_PIXELS:
        raise InputError(
            f"The sky image has the shape {values.shape}. "
            f"Give one 2-D image of at most {MAX_IMAGE_PIXELS:,} pixels."
        )
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise InputError(
            "The sky image has negative or missing pixels, or none that is lit. "
            "Give values of 0 or more, not all 0."
        )
    return values


def _sky(position: Any, components: Iterable[Component]) -> Sky:
    made = tuple(components)
    return Sky(made, made if isinstance(position, Celestial) else ())


def _lines(line: Lines | None) -> tuple[float | None, ...]:
    return (None,) if line is None else parse_lines(line)


def _position(position: Any) -> tuple[float, float]:
    remedy = "Give the longitude α and then the latitude δ, from -90° to 90°."
    position = as_place(position, "The position")
    if np.shape(position) != (2,):
        raise InputError(f"The position {position!r} is not two angles. {remedy}")
    if isinstance(position, Celestial):
        return cast("tuple[float, float]", position)
    alpha, delta = position
    return _number(alpha, "longitude", -360, 360, remedy), _number(
        delta, "latitude", -90, 90, remedy
    )


def _flux(flux: float) -> float:
    return _number(flux, "flux", 0, 1e30, "Give a number of 0 or more.", "cm-2")


def _number(
    value: Any, what: str, low: float, high: float, remedy: str, unit: str = "deg"
) -> float:
    value = in_unit(value, unit, f"The {what}")
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise InputError(f"The {what} cannot be {value}. {remedy}")
    return float(value)
