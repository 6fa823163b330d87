"""FITS files: images with their world coordinates, and tables."""

import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr
from astropy.io import fits
from astropy.table import Table

from conebin.formats.findings import source_list
from conebin.formats.fits.header import ascii_text, facts, provenance
from conebin.formats.tables.as_rows import Column, Rows, ascii_units
from conebin.grids.domain import Axis, Domain
from conebin.grids.grid import Grid
from conebin.grids.regrid import on_whole_grid

_BLOCK_BYTES = 2880
# In the spelling of the FITS standard, which has no nats or σ.
_UNITS = {"photons/cm2": "photon cm-2", "photons/cm2/s": "photon cm-2 s-1", "counts": "count"} | {
    unit: unit for unit in ("mm", "keV", "s", "deg", "cm2", "cm2 s")
}
# By their dimensions, which are the name of any other table.
_TABLE_NAMES: dict[tuple[Hashable, ...], str] = {
    ("method",): "METHODS",
    ("method", "step"): "CONVERGENCE",
    ("limit",): "LIMITS",
    ("region",): "REGIONS",
    ("aspect",): "FIT",
    ("arm", "theta"): "RESIDUALS",
    ("arm", "azimuth"): "AZIMUTH-RESIDUALS",
}


def write_images(images: xr.Dataset, path: Path) -> None:
    """One HDU for each map, the first method's intensity before the rest, and then the tables."""
    images = on_whole_grid(images)
    domain = Domain.from_dataset(images)
    grid, hdus = domain.grid, fits.HDUList()
    for name, values, keywords in _maps(images, domain):
        units = _fits_units(images[name].attrs.get("units", ""))
        if hasattr(grid, "fits_table"):
            columns, own = grid.fits_table()
            hdu = fits.BinTableHDU(Table(columns | {ascii_text(name).upper(): values}))
            hdu.columns[-1].unit = units or None
        else:
            hdu, own = _image(values, grid, units, is_first=not hdus), grid.flat.keywords()
        hdu.header.update(facts(images) | own | keywords)
        hdus.append(hdu)  # Before a table, astropy puts an empty primary.
    primary = hdus[0].header
    primary.update({key: card for key, card in facts(images).items() if key not in primary})
    primary.update(provenance(images))
    with path.open("wb") as file:
        hdus.writeto(file)
        for name, rows in _tables(images, domain.grid):
            _append_table(file, name, rows, domain.grid.frame)


def write_table(dataset: xr.Dataset, path: Path) -> None:
    """Events or sources, as a binary table after an empty primary HDU."""
    primary = fits.PrimaryHDU()
    frame = "camera" if dataset.attrs["kind"] == "events" else ascii_text(dataset.attrs["frame"])
    primary.header.update({"FRAME": frame} | provenance(dataset))
    with path.open("wb") as file:
        primary.writeto(file)
        _append_table(file, dataset.attrs["kind"], Rows(dataset), frame)


def _image(values: np.ndarray, grid: Grid, units: str, *, is_first: bool) -> Any:
    flat = grid.flat
    flipped = tuple(index for index, ruler in enumerate(flat.rulers) if ruler.flipped)
    hdu = (fits.PrimaryHDU if is_first else fits.ImageHDU)(np.flip(flat.raster(values), flipped).T)
    if units:
        per = f"per {grid.cell} in CELLS, which spans pixels" if flat.resampled else "per pixel"
        hdu.header["BUNIT"] = (units, per)
    return hdu


def _maps(images: xr.Dataset, domain: Domain) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    """An axis's values need not be evenly spaced, so each plane is a version of the extension."""
    grid, axes = domain.grid, {axis.name: axis for axis in domain.axes}
    names = [str(name) for name, array in images.items() if set(grid.dims) <= set(array.dims)]
    for name in sorted(names, key=lambda name: name != "intensity"):
        array = images[name].transpose("method", *axes, ..., *grid.dims, missing_dims="ignore")
        outer = array.dims[: -len(grid.dims)]
        own = [dim for dim in axes if dim in outer]
        for index in np.ndindex(array.shape[: len(outer)]):
            plane = array[index]
            words = [plane[dim].item() for dim in outer if dim not in axes]
            words += [] if name == "intensity" else [name]
            keywords: dict[str, Any] = {"EXTNAME": ascii_text("-".join(map(str, words))).upper()}
            if own:
                place = [index[outer.index(dim)] for dim in own]
                version = np.ravel_multi_index(place, [array.sizes[dim] for dim in own])
                keywords["EXTVER"] = int(version) + 1
                keywords |= _axis_values({axes[dim]: plane[dim].item() for dim in own})
            data = plane.values.astype(np.uint8 if plane.dtype == bool else plane.dtype)
            yield name, data.ravel(), keywords


def _axis_values(values: dict[Axis, Any]) -> dict[str, Any]:
    """Each under its axis's name, but a line under ENERGY unless that is an axis too."""
    keywords, names = {}, [axis.name for axis in values]
    for axis, value in values.items():
        name = "energy" if axis.name == "line" and "energy" not in names else axis.name
        key, units = re.sub("[^A-Z0-9_]", "", name.upper()), _fits_units(axis.variable.units)
        comment = ascii_text(f"[{units}] {axis.variable.long_name}".removeprefix("[] "))
        text = ascii_text(value) if isinstance(value, str) else value
        keywords[key if len(key) <= 8 else f"HIERARCH {key}"] = (text, comment)
    return keywords


def _tables(images: xr.Dataset, grid: Grid) -> Iterator[tuple[str, Rows]]:
    """The variables that are not maps, gathered by their dimensions."""
    if grid.flat.resampled and not hasattr(grid, "fits_table"):
        places = zip(grid.coordinate_names, grid.coordinates(grid.points()), strict=True)
        units = {"units": grid.unit}
        coords = {name: (grid.dims, each.reshape(grid.shape), units) for name, each in places}
        yield "CELLS", Rows(images.assign_coords(coords))
    groups: dict[tuple[Hashable, ...], list[Hashable]] = {}
    for name, array in images.items():
        if array.dims and not set(grid.dims) & set(array.dims):
            groups.setdefault(array.dims, []).append(name)
    for dims, names in groups.items():
        if dims == ("source",):
            yield "SOURCES", Rows(source_list(images))
        else:
            yield _TABLE_NAMES.get(dims, "-".join(map(str, dims))), Rows(images[names], dims)


def _append_table(file: IO[bytes], name: str, rows: Rows, frame: str) -> None:
    """astropy makes the header. It writes whole tables only, so the rows are written here."""
    widths = _text_widths(rows)
    described = [
        fits.Column(ascii_text(c.name), _format(c, widths), _fits_units(c.units) or None)
        for c in rows.columns
    ]
    table = fits.BinTableHDU.from_columns(described, name=ascii_text(name).upper())
    table.header.update(NAXIS2=len(rows), FRAME=frame)
    layout = table.columns.dtype.newbyteorder(">")
    file.write(table.header.tostring().encode())
    for piece in rows:
        packed = np.empty(len(piece[rows.columns[0].name]), layout)
        for key, values in piece.items():
            if values.dtype == bool:
                values = np.where(values, ord("T"), ord("F"))
            packed[ascii_text(key)] = (
                [ascii_text(text) for text in values] if key in widths else values
            )
        file.write(packed.tobytes())
    file.write(bytes(-len(rows) * layout.itemsize % _BLOCK_BYTES))


def _text_widths(rows: Rows) -> dict[str, int]:
    widths = {column.name: 1 for column in rows.columns if column.dtype.kind in "OTU"}
    for piece in rows if widths else ():
        for name in widths:
            widths[name] = max(widths[name], *(len(ascii_text(text)) for text in set(piece[name])))
    return widths


def _format(column: Column, widths: dict[str, int]) -> str:
    if column.name in widths:
        return f"{widths[column.name]}A"
    by_kind = {"f": "E", "i": "J"} if column.dtype.itemsize <= 4 else {"f": "D"}
    return "L" if column.dtype == bool else by_kind.get(column.dtype.kind, "K")


def _fits_units(units: str) -> str:
    return _UNITS.get(ascii_units(units), "")
