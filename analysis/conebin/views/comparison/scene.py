"""An images dataset as the browser draws it: a stack of planes for each map.

A sky image is a cube over (line, α, δ) and a near-field one a cube over (x, y, z), so one script
shows both: it cuts the cube across one axis and draws the other two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.grids.directions import separation, to_vector
from conebin.grids.domain import grid_of
from conebin.grids.sky import ImageGrid
from conebin.grids.volume import Volume
from conebin.views.style import method_title

ANGLE_NAMES = {
    "camera": ("α", "δ"),
    "icrs": ("RA", "Dec"),
    "galactic": ("l", "b"),
    "horizon": ("azimuth", "elevation"),
}


@dataclass(frozen=True)
class Axis:
    """One axis of the cube. `flipped` draws it increasing to the left."""

    name: str
    label: str
    edges: list[float]
    flipped: bool = False


@dataclass(frozen=True)
class Layer:
    """What one map shows."""

    key: str
    title: str
    units: str


SIGNIFICANCE = Layer("significance", "Significance", "σ, before the search")
DRAWN_SHAPES = ("point", "ring", "disc")


def lines_of(images: xr.Dataset) -> list[float]:
    """The line of each plane in keV; empty when there is one plane."""
    return images["line"].values.tolist() if "line" in images.dims else []


def cube_axes(images: xr.Dataset) -> list[Axis]:
    grid = grid_of(images)
    if isinstance(grid, Volume):
        return [
            Axis(name, f"{name} (mm)", edges.tolist())
            for name, edges in zip(grid.dims, grid.edges, strict=True)
        ]
    planes = np.arange(max(1, len(lines_of(images))) + 1) - 0.5
    return [Axis("line", "line", planes.tolist()), *sky_axes(grid)]


def cube_shape(images: xr.Dataset) -> list[int]:
    return [len(axis.edges) - 1 for axis in cube_axes(images)]


def has_slices(images: xr.Dataset) -> bool:
    """Whether the images fill a box, rather than a plane or the sky."""
    return "x" in images.dims and min(cube_shape(images)) > 1


def usual_cut(images: xr.Dataset) -> int:
    """The axis that the maps do not show at first: the lines, a plane's normal, or z."""
    if "x" not in images.dims:
        return 0
    return 2 if has_slices(images) else cube_shape(images).index(1)


def sky_axes(grid: ImageGrid) -> list[Axis]:
    """The grid's own axes, which are the frame's only where the grid is centred on (0°, 0°)."""
    across, up = ANGLE_NAMES[grid.frame]
    form = "{} (°)" if is_centred(grid) else "offset from centre along {} (°)"
    return [
        Axis(across, form.format(across), grid.alpha_edges.tolist(), grid.frame != "camera"),
        Axis(up, form.format(up), grid.delta_edges.tolist()),
    ]


def is_centred(grid: ImageGrid) -> bool:
    return not any(grid.centre)


def method_layers(images: xr.Dataset, methods: Sequence[str]) -> list[Layer]:
    units = str(images["intensity"].attrs.get("units", ""))
    cell = "voxel" if "x" in images.dims else "pixel"
    return [Layer(name, method_title(name), f"{units} per {cell}") for name in methods]


def layers_of(images: xr.Dataset, methods: Sequence[str]) -> list[Layer]:
    """The methods' maps, and one of the truth where that is a picture, which no mark can show."""
    layers = method_layers(images, methods)
    shapes = {component["shape"] for component in images.attrs.get("sky") or []}
    if "truth" in images and not shapes & {*DRAWN_SHAPES}:
        layers.append(Layer("truth", "Truth", f"{images['truth'].attrs['units']} per pixel"))
    return layers


def layer_cube(images: xr.Dataset, key: str) -> np.ndarray:
    """The float32 cube of a method or of a variable; empty if the dataset lacks it."""
    if key in images["method"].values.tolist():
        layer = images["intensity"].sel({"method": key})
    elif key in images.data_vars:
        layer = images[key]
    else:
        return np.empty(0, np.float32)
    if "x" in images.dims:
        return layer.transpose("x", "y", "z").values.astype(np.float32)
    if "line" not in layer.dims:
        layer = layer.expand_dims(line=images.sizes.get("line", 1))
    return layer.transpose("line", "alpha", "delta").values.astype(np.float32)


def peak_cell(images: xr.Dataset) -> list[int]:
    """The first method's brightest cell, within one ARM of its peak where that is known."""
    first = images.isel(method=0)
    cube = np.nan_to_num(layer_cube(images, str(first["method"].item())))
    grid = grid_of(images)
    if isinstance(grid, ImageGrid) and "peak_alpha" in first and first["peak_alpha"].ndim == 0:
        cube = np.where(_near_peak(first, grid), cube, 0)
    return [int(index) for index in np.unravel_index(cube.argmax(), cube.shape)]


def _near_peak(image: xr.Dataset, grid: ImageGrid) -> np.ndarray:
    peak = to_vector(float(image["peak_alpha"]), float(image["peak_delta"]))
    distance = separation(grid.points(), peak).reshape(grid.shape)
    return ~(distance > max(arm_width(image), distance.min()))


def arm_width(images: xr.Dataset) -> float:
    """The ARM's FWHM in degrees, or 0 where it is unknown."""
    return float(np.nan_to_num(images.attrs.get("arm_fwhm") or 0.0))
