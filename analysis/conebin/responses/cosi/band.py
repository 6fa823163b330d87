"""One band of a COSI response: which bins make it up, and its areas for one spectrum."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from conebin.formats.cosipy.response import DIMS, VARIABLES
from conebin.responses.cosi.pixels import Pixels
from conebin.responses.projection import Window
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

_BATCH_BYTES = 32 << 20


def edges_at(values: Vector, edges: Vector) -> Index:
    """Which of the edges each value is, within 2% of a bin; −1 if none."""
    nearest = np.abs(np.subtract.outer(values, edges)).argmin(axis=1)
    widths = np.pad(np.diff(edges), 1, mode="edge")
    slack = 0.02 * np.minimum(widths[:-1], widths[1:])[nearest]
    return np.where(np.abs(edges[nearest] - values) <= slack, nearest, -1)


def listed(edges: Vector) -> str:
    return ", ".join(f"{edge:g}" for edge in edges)


def in_order(response: xr.Dataset) -> xr.Dataset:
    """Refuse one that was cut, since only their places label its bins."""
    sizes = response["area"].sizes if "area" in response else {}
    edged = [name.removesuffix("_edge") for name in VARIABLES if name != "area"]
    pixels = [sizes.get(dim, 1) for dim in ("source_pixel", "axis_pixel")]
    if any(sizes.get(dim, -2) + 1 != response.sizes.get(f"{dim}_edge") for dim in edged) or any(
        12 * Pixels(count).nside ** 2 != count for count in pixels
    ):
        raise InputError("This COSI response has lost some of its bins. Give the whole of it.")
    return response.transpose(*DIMS.values(), ..., missing_dims="ignore")


@dataclass(frozen=True, eq=False)
class Band:
    """For a `line`, or else for N(E) ∝ E^−index with one photon/cm² inside the `window`."""

    response: xr.Dataset
    window: Window
    line: float | None
    index: float

    def spectrum(self) -> Vector:
        """Photons/cm² in each bin of true energy."""
        edges = self.response["true_energy_edge"].values
        if self.line:
            photons = inside = np.histogram(self.line, edges)[0].astype(float)
        else:
            power = 1 - self.index or 1e-6
            photons = np.diff(np.maximum(edges, 1) ** power) / power
            inside = np.diff(np.clip(edges, *self.window) ** power) / power
        if not inside.any():
            raise InputError(
                f"{self.response.inputs[0]}: the response is for photons of {edges[0]:g} to "
                f"{edges[-1]:g} keV. Choose an --energy or a --line among those."
            )
        return photons / inside.sum()

    def true_areas(self, dwell: Vector, thetas: slice) -> Vector:
        """cm² for each bin of true energy, with these weights on the source pixels."""
        bins = slice(*edges_at(np.array(self.window), self.response["energy_edge"].values))
        area = self.response["area"].data[used := np.flatnonzero(dwell)][..., bins, thetas, :]
        return dwell[used] @ np.asarray(area.sum(axis=tuple(range(2, area.ndim)), dtype=float))

    def batches(self) -> Iterator[tuple[slice, Matrix]]:
        """Source pixels, with their areas in cm² over (source, θ, axis)."""
        bins = slice(*edges_at(np.array(self.window), self.response["energy_edge"].values))
        whole = dict.fromkeys(self.response["area"].dims[1:], -1)
        area = self.response["area"].chunk(whole).data
        table = area.map_blocks(
            partial(_summed, self.spectrum().astype(np.float32), bins),
            drop_axis=range(1, area.ndim - 2),
            meta=np.empty((0, 0, 0), np.float32),
        )
        step = table.chunksize[0] * max(_BATCH_BYTES // table.blocks[0].nbytes, 1)
        for start in range(0, len(table), step):
            sources = slice(start, start + step)
            yield sources, table[sources].compute(scheduler="synchronous")


def _summed(spectrum: Vector, bins: slice, area: Matrix) -> Matrix:
    """Bins of polarisation share an unpolarised source's photons, so their areas add."""
    measured = area[..., bins, :, :].reshape(*area.shape[:2], -1, *area.shape[-2:])
    return np.einsum("e,semta->sta", spectrum, measured)
