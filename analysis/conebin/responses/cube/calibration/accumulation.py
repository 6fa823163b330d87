"""Sort events into scratch files by where they are needed, and tally each block from those.

Every event is read once, and no task holds more than one piece of events or one block.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.events.table import cone_axes, cone_cosines, event_weights
from conebin.grids.data_space import OUTSIDE_THETA
from conebin.grids.directions import separation, to_vector
from conebin.responses.cube.calibration.interpolation import Neighbours
from conebin.responses.cube.calibration.pooling import Reach, blocks_in_reach
from conebin.responses.cube.calibration.shifting import (
    CONE,
    FLOOD_CONE,
    add_flood_cones,
    add_point_cones,
    pixel_sources,
)
from conebin.responses.cube.calibration.spill import read_group, write_groups
from conebin.responses.cube.dataset import Block, Layout
from conebin.responses.cube.histogram import count_drops, event_bins
from conebin.simulation.weighted import Tally
from conebin.storage.location import read_bytes, write_bytes
from conebin.support.arrays import Index, Matrix, Vector

TRUTH = ("true_alpha", "true_delta")

# A flood's event, if it stays in its own pixel: the index of its pixel and bin in its block.
_CELL = np.dtype([("cell", "<u4"), ("weight", "<f4")])
# Degrees within which a true direction is that of a point source.
_SAME_DIRECTION = 1e-3


class Origin(NamedTuple):
    """Where a piece's events come from. `points` are indices into all the point sources."""

    key: str
    points: tuple[int, ...]
    flood: bool


class Piece(NamedTuple):
    origin: Origin
    events: xr.Dataset
    directions: Matrix  # Of its point sources.


def sort_piece(layout: Layout, reach: Reach, scratch: str, piece: Piece) -> tuple[Index, int]:
    """Write the piece's scratch files. Returns its drops, and its events from outside the field."""
    key = piece.origin.key
    if receipt := read_bytes(scratch, f"{key}.receipt"):
        *counts, outside = map(int, receipt.split())
        return np.array(counts), outside
    events = piece.events.compute(scheduler="synchronous")
    bins, source = event_bins(events, layout), _point_of_each(events, piece)
    # A cone that is outside the bins of θ may shift into them.
    usable = (bins >= 0) | ((bins == OUTSIDE_THETA) & ((source >= 0) | any(reach)))
    used = usable & (source >= 0)
    if piece.origin.points:
        cones = _cones(events.isel(event=used), piece.directions[source[used]], CONE)
        write_groups(scratch, f"{key}.points", cones, source[used], len(piece.directions))
    if piece.origin.flood:
        pixels = layout.binning.grid.locate(true_directions(events))
        kept = usable & (source < 0) & (pixels >= 0)
        used, pixels = used | kept, pixels[kept]
        blocks = layout.blocks_of(pixels)
        if any(reach):
            records = _flood_cones(layout, events.isel(event=kept), pixels)
        else:
            records = _cells(layout, blocks, pixels, bins[kept], event_weights(events)[kept])
        write_groups(scratch, f"{key}.flood", records, blocks, len(layout.block_starts()))
    drops, outside = count_drops(bins[~usable]), int(np.count_nonzero(usable & ~used))
    write_bytes(scratch, f"{key}.receipt", " ".join(map(str, [*drops, outside])).encode())
    return drops, outside


def true_directions(events: xr.Dataset) -> Matrix:
    return to_vector(*(events[name].values for name in TRUTH))


@dataclass(frozen=True)
class BlockTally:
    """Tallies a block from the scratch files. Exposures and fluences are in photons/cm²."""

    layout: Layout
    scratch: str
    origins: tuple[Origin, ...]
    reach: Reach
    flood_exposure: Vector
    point_fluences: Vector
    neighbours: Neighbours

    def __call__(self, block: Block) -> Tally:
        columns = np.zeros((len(block.pixels), self.layout.bins))
        squares = np.zeros(len(columns))
        exposure = self._add_floods(block, columns, squares)
        if len(self.point_fluences):
            exposure = exposure + self._add_points(block, columns, squares)
        weights = columns.astype(np.float32)[:, None]
        return Tally(weights=weights, squares=squares, total=columns.sum(1), exposure=exposure)

    def _add_floods(self, block: Block, columns: Matrix, squares: Vector) -> Vector:
        keys = [f"{origin.key}.flood" for origin in self.origins if origin.flood]
        (self._add_pooled if any(self.reach) else self._add_cells)(keys, block, columns, squares)
        exposure = self.flood_exposure[block.start : block.stop]
        # Beyond the flood's rim, a pixel can hold events and no measurable exposure.
        columns[exposure == 0], squares[exposure == 0] = 0, 0
        return exposure

    def _add_cells(self, keys: list[str], block: Block, columns: Matrix, squares: Vector) -> None:
        for key in keys:
            cells = read_group(self.scratch, key, block.index, _CELL)
            index, weights = cells["cell"].astype(np.int64), cells["weight"].astype(float)
            np.add.at(columns.reshape(-1), index, weights)
            squares += np.bincount(index // self.layout.bins, weights**2, len(squares))

    def _add_pooled(self, keys: list[str], block: Block, columns: Matrix, squares: Vector) -> None:
        grid, parameters = self.layout.binning.grid, self.layout.binning.space.parameters
        sources, first = pixel_sources(grid, block.pixels), divmod(block.start, grid.shape[1])
        for key, group in product(keys, blocks_in_reach(self.layout, block, self.reach).tolist()):
            cones = read_group(self.scratch, key, group, FLOOD_CONE)
            add_flood_cones(cones, first, self.reach, sources, parameters, columns, squares)

    def _add_points(self, block: Block, columns: Matrix, squares: Vector) -> Vector:
        """t = Σ share·tally/fluence, with the exposure of a flood that is as noisy."""
        runs, shares = self.neighbours.runs[block.pixels], self.neighbours.shares[block.pixels]
        per_fluence = shares / self.point_fluences[runs]
        variance = np.sum(shares * per_fluence, axis=1)
        exposure = np.divide(1, variance, out=np.zeros(len(variance)), where=variance > 0)
        sources = pixel_sources(self.layout.binning.grid, block.pixels)
        parameters, needed = self.layout.binning.space.parameters, set(runs[shares > 0].tolist())
        for origin in self.origins:
            for group, point in enumerate(origin.points):
                if point in needed:
                    cones = read_group(self.scratch, f"{origin.key}.points", group, CONE)
                    scales = exposure * np.sum(per_fluence * (runs == point), axis=1)
                    add_point_cones(cones, sources, scales, parameters, columns, squares)
        return exposure


def _point_of_each(events: xr.Dataset, piece: Piece) -> Index:
    """Which of the piece's point sources each event comes from, or −1 for none of them."""
    count = events.sizes["event"]
    if not piece.origin.points:
        return np.full(count, -1)
    if len(piece.directions) == 1 and not piece.origin.flood:
        return np.zeros(count, np.int64)
    from scipy.spatial import KDTree

    distance, nearest = KDTree(piece.directions).query(np.nan_to_num(true_directions(events)))
    return np.where(distance < np.radians(_SAME_DIRECTION), nearest, -1)


def _cones(events: xr.Dataset, directions: Matrix, dtype: np.dtype) -> np.ndarray:
    cones, axes = np.empty(len(directions), dtype), cone_axes(events)
    cones["x"], cones["y"], cones["z"] = axes.T
    cones["arm"] = np.arccos(cone_cosines(events)) - np.radians(separation(axes, directions))
    cones["weight"] = event_weights(events)
    return cones


def _flood_cones(layout: Layout, events: xr.Dataset, pixels: Index) -> np.ndarray:
    cones = _cones(events, true_directions(events), FLOOD_CONE)
    cones["row"], cones["column"] = np.unravel_index(pixels, layout.binning.grid.shape)
    return cones


def _cells(
    layout: Layout, blocks: Index, pixels: Index, bins: Index, weights: Vector
) -> np.ndarray:
    cells = np.empty(len(pixels), _CELL)
    cells["cell"] = (pixels - layout.block_starts()[blocks]) * layout.bins + bins
    cells["weight"] = weights
    return cells
