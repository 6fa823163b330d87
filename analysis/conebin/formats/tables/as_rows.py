"""A dataset as rows: one for each event, each source, or each pixel of each image."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.table import VARIABLES, blocks
from conebin.grids.domain import grid_of
from conebin.support.errors import InputError
from conebin.support.progress import track

Piece = dict[str, np.ndarray]

PIECE_ROWS = 1 << 16

# A store does not keep the order of its variables.
_FIRST_COLUMNS = (*VARIABLES, "intensity", "counts")


@dataclass(frozen=True)
class Column:
    name: str
    units: str
    dtype: np.dtype


class Rows:
    """The variables that lie along `dims` or some of them, repeated to fill a table."""

    def __init__(self, dataset: xr.Dataset, dims: Sequence[Hashable] | None = None) -> None:
        self._dims = tuple(_main_dims(dataset) if dims is None else dims)
        self._variables = {
            str(name): variable
            for name, variable in _in_column_order(dataset, self._dims).items()
            if set(variable.dims) <= set(self._dims)
        }
        self._sizes = {dim: dataset.sizes[dim] for dim in self._dims}
        self.columns = [
            Column(name, _units(variable), variable.dtype)
            for name, variable in self._variables.items()
        ]
        for column in self.columns:
            if column.dtype.kind not in "fiubOTU":
                raise InputError(
                    f"A table cannot keep {column.name}, of type {column.dtype}. "
                    "Convert it to numbers or text."
                )

    def __len__(self) -> int:
        return math.prod(self._sizes.values())

    def __iter__(self) -> Iterator[Piece]:
        """Pieces of at most PIECE_ROWS rows. Events on disk are read a chunk at a time."""
        table = xr.Dataset(self._variables)
        with track("Writing", total=len(self)) as advance:
            for block in blocks(table) if self._dims == ("event",) else [table.compute()]:
                sizes = {dim: block.sizes[dim] for dim in self._dims}
                full = {name: block.variables[name].set_dims(sizes) for name in self._variables}
                for start in range(0, math.prod(sizes.values()), PIECE_ROWS):
                    rows = slice(start, start + PIECE_ROWS)
                    piece = {name: _flat(variable.values, rows) for name, variable in full.items()}
                    yield piece
                    advance(len(next(iter(piece.values()))))


def ascii_units(units: str) -> str:
    """cm² as cm2."""
    return unicodedata.normalize("NFKC", units).encode("ascii", "ignore").decode()


def name_with_units(column: Column) -> str:
    """Such as x1_mm and intensity_photons_per_cm2, for formats with no other place for a unit."""
    units = re.sub(r"\W+", "_", ascii_units(column.units).replace("/", " per ").lower())
    return column.name if units in ("", column.name) else f"{column.name}_{units}"


def _main_dims(dataset: xr.Dataset) -> tuple[Hashable, ...]:
    main = {"events": "e1", "images": "intensity", "sources": "source"}[dataset.attrs["kind"]]
    if main not in dataset.variables or not dataset[main].dims:
        raise InputError(f"These {dataset.attrs['kind']} have no column {main}. Save all of them.")
    return dataset[main].dims


def _in_column_order(
    dataset: xr.Dataset, dims: tuple[Hashable, ...]
) -> dict[Hashable, xr.Variable]:
    """Coordinates first. A figure of a whole image, such as its time, is no column of pixels."""
    pixel_dims = set(dims) - {"method", "line"}
    if "intensity" in dataset:
        with suppress(InputError):  # Images that have lost their grid still make a table.
            pixel_dims &= set(grid_of(dataset).dims)
    values = [name for name, array in dataset.data_vars.items() if pixel_dims <= set(array.dims)]
    coords = sorted(
        dataset.coords, key=lambda name: dims.index(name) if name in dims else len(dims)
    )
    first = [name for name in _FIRST_COLUMNS if name in values and dims != ("source",)]
    return {name: dataset.variables[name] for name in (*coords, *first, *values)}


def _units(variable: xr.Variable) -> str:
    units = str(variable.attrs.get("units", ""))
    return "" if units == "1" else units


def _flat(values: np.ndarray, rows: slice) -> np.ndarray:
    if values.dtype.kind in "fiub":
        return values[rows] if values.ndim == 1 else values.flat[rows]
    indices = np.arange(*rows.indices(values.size))
    return values[np.unravel_index(indices, values.shape)].astype(object)
