"""The response dataset: its variables, and the blocks of pixels in which it is built and kept."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from conebin.grids.binning import Binning
from conebin.storage.arrays import Position, StoredArray
from conebin.storage.header import MAX_CHUNK_BYTES
from conebin.storage.writing import CHUNK_BYTES
from conebin.support.arrays import Index, Vector
from conebin.support.errors import InputError
from conebin.support.limits import format_bytes
from conebin.support.schema import Variable, label, require_kind

MAX_BLOCKS = 1_000_000

VARIABLES = {
    "probability": Variable("probability of the data bin", "1"),
    "sensitivity": Variable("effective area", "cm²"),
    "exposure": Variable("exposure", "photons/cm²"),
    "squared_weights": Variable("Σw²", "1"),
    "effective_events": Variable("effective events", "1"),
    "covered": Variable("pixel has a response"),
    "line": Variable("emitted energy", "keV"),
    "band": Variable("centre of the measured energy band", "keV"),
}

Windows = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Block:
    """Neighbouring pixels for one line: one task, and one chunk of `probability`."""

    index: int
    position: Position
    line: int
    start: int
    stop: int

    @property
    def pixels(self) -> Index:
        return np.arange(self.start, self.stop)


@dataclass(frozen=True)
class Layout:
    """The axes of a response. `windows` holds each band's range of E₁ + E₂ in keV."""

    binning: Binning
    lines: tuple[float, ...]
    windows: Windows

    def __post_init__(self) -> None:
        cube = self.cube
        if cube.chunk_bytes > MAX_CHUNK_BYTES or math.prod(cube.chunk_grid) > MAX_BLOCKS:
            raise InputError(
                f"This response would take {format_bytes(self.cube_bytes)} in "
                f"{math.prod(cube.chunk_grid):,} blocks of {format_bytes(cube.chunk_bytes)}. "
                f"The limits are {MAX_BLOCKS:,} blocks, of {format_bytes(MAX_CHUNK_BYTES)}. "
                "Use a coarser --binning or fewer lines."
            )

    @classmethod
    def from_dataset(cls, response: xr.Dataset) -> "Layout":
        """The layout of a response that is `in_order`, so that it can be read by position."""
        layout, shuffled = _compared_with_layout(response)
        if shuffled:
            raise InputError(f"The response is out of order along {', '.join(shuffled)}. Sort it.")
        return layout

    @property
    def bins(self) -> int:
        """The length of one pixel's column: every data bin of every band."""
        return len(self.windows) * self.binning.space.bins

    @property
    def cube_bytes(self) -> int:
        return 4 * len(self.lines) * self.binning.grid.pixels * self.bins

    @property
    def pixel_sizes(self) -> dict[str, int]:
        grid = self.binning.grid
        return self._if_several("line") | dict(zip(grid.dims, grid.shape, strict=True))

    @property
    def cube(self) -> StoredArray:
        """How `probability` is stored. A block is part of one row of the image."""
        space = self.binning.space
        bins = self._if_several("band") | dict(zip(space.dims, space.shape, strict=True))
        sizes = self.pixel_sizes | bins
        row = sizes["delta"]
        parts = math.ceil(row / max(1, CHUNK_BYTES // (4 * self.bins)))
        chunk = sizes | self._if_several("line", 1) | {"alpha": 1, "delta": math.ceil(row / parts)}
        shapes, labels = (tuple(sizes.values()), tuple(chunk.values())), VARIABLES["probability"]
        return StoredArray("probability", tuple(sizes), *shapes, "float32", labels._asdict())

    def blocks(self) -> list[Block]:
        """In the order of the chunks, which is that of the lines and then of the flat pixels."""
        starts = [*self.block_starts().tolist(), self.binning.grid.pixels]
        ranges = product(range(len(self.lines)), pairwise(starts))
        chunks = zip(self.cube.positions, ranges, strict=True)
        return [
            Block(index, position, line, start, stop)
            for index, (position, (line, (start, stop))) in enumerate(chunks)
        ]

    def block_starts(self) -> Index:
        """The first flat pixel of each of one line's blocks."""
        rows, row = self.binning.grid.shape
        step = self.cube.chunk_shape[self.cube.dims.index("delta")]
        return (row * np.arange(rows)[:, None] + np.arange(0, row, step)).reshape(-1)

    def blocks_of(self, pixels: Index) -> Index:
        """The number, among one line's blocks, of the block that holds each flat pixel."""
        return np.searchsorted(self.block_starts(), pixels, side="right") - 1

    def _if_several(self, dim: str, size: int | None = None) -> dict[str, int]:
        return {dim: size or len(self.lines)} if len(self.lines) > 1 else {}


def require_cube(response: xr.Dataset) -> None:
    """Refuse the other responses that a store can hold."""
    require_kind(response, "response")
    if "method" in response.attrs and not {"probability", "w1_edge"} & set(response.variables):
        raise InputError(
            f"This {response.attrs['method']} response is not a cube of pixels and data bins. "
            "`conebin response` builds one. The cache's own entries are used through --camera."
        )


def in_order(response: xr.Dataset) -> xr.Dataset:
    """The response as it was built, however xarray has since sorted or transposed it."""
    layout, shuffled = _compared_with_layout(response)
    if lost := [name for name in ("probability", "sensitivity") if name not in response]:
        raise InputError(f"The response has lost its {lost[0]}. Use a whole response.")
    response, dims = response.isel(shuffled), layout.cube.dims
    # Transposing even to the same order would give a Dask array a longer graph.
    turned = any(
        each.dims != tuple(dim for dim in dims if dim in each.dims)
        for each in response.data_vars.values()
    )
    return response.transpose(*dims, ...) if turned else response


def _compared_with_layout(response: xr.Dataset) -> tuple[Layout, dict[str, Index]]:
    """The layout and, for each dimension whose labels are out of order, the indices to mend it."""
    require_cube(response)
    remedy = "Use a whole response; --binning and --line build a smaller one."
    edges = [name for name in response.sizes if str(name).endswith("_edge")]
    try:
        binning = Binning.from_dataset(response[edges].sortby(edges))
        windows = tuple((low, high) for low, high in response.attrs["energy_window"])
        layout = Layout(binning, tuple(response.attrs["line"]), windows)
    except (IndexError, KeyError):
        raise InputError(f"The response has lost its bin edges or energies. {remedy}") from None
    labels: dict[Any, Any] = {"alpha": binning.grid.alpha, "delta": binning.grid.delta}
    labels |= {name: array.values for name, array in binning.space.coords().items()}
    if len(layout.lines) > 1:
        labels |= {"line": layout.lines, "band": np.mean(windows, 1)}
    labels |= {name: np.sort(response[name]) for name in edges}
    shuffled: dict[str, Index] = {}
    for dim, wanted in labels.items():
        if response.sizes.get(dim) != len(wanted):
            raise InputError(f"The response was cut along {dim}. {remedy}")
        found = response[dim].values if dim in response.coords else np.asarray(wanted)
        order = np.argsort(found)[np.argsort(np.argsort(wanted))]
        if found.dtype.kind not in "fiu" or not np.allclose(found[order], wanted, atol=1e-6):
            raise InputError(f"The response's {dim} no longer labels its own bins. {remedy}")
        if (np.diff(order) != 1).any():
            shuffled[dim] = order
    return layout, shuffled


def make_response(
    layout: Layout,
    probability: np.ndarray | None,
    *,
    total: Vector,
    squares: Vector,
    exposure: Vector,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label a response, from Σw, Σw² and the exposure of each line and pixel.

    `probability` is None when it has gone straight to a store.
    """
    covered = total > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        per_pixel = {
            "sensitivity": np.where(covered, total / exposure, 0),
            "exposure": exposure,
            "squared_weights": squares,
            "effective_events": np.where(covered, total**2 / squares, 0),  # ∞ if free of noise
            "covered": covered,
        }
    dims, shape = zip(*layout.pixel_sizes.items(), strict=True)
    variables = {name: xr.Variable(dims, array.reshape(shape)) for name, array in per_pixel.items()}
    if probability is not None:
        cube = layout.cube
        chunked = xr.Variable(cube.dims, probability, encoding={"chunks": cube.chunk_shape})
        variables = {cube.name: chunked} | variables
    grid, space = layout.binning.grid, layout.binning.space
    response = xr.Dataset(variables, grid.coords()).assign_coords(space.coords())
    if len(layout.lines) > 1:
        response.coords.update({"line": list(layout.lines), "band": np.mean(layout.windows, 1)})
    response.attrs = {
        "kind": "response",
        **grid.attrs(),
        "line": list(layout.lines),
        "energy_window": [list(window) for window in layout.windows],
        **attrs,
    }
    return label(response, VARIABLES)
