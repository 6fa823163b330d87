"""Sort events into scratch files by where they are needed, and tally each block from those.

Every event is read once, and no task holds more than one piece of events or one block.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from conebin.arrays import Index, Matrix, Vector
from conebin.binning.data_space import OUTSIDE_THETA
from conebin.binning.directions import separation, to_vector
from conebin.events.table import cone_axes, cone_cosines
from conebin.response.calibration.interpolation import Neighbours
from conebin.response.calibration.shifting import CONE, add_shifted_cones, pixel_sources
from conebin.response.calibration.spill import read_group, write_groups
from conebin.response.cube import Block, Layout
from conebin.response.histogram import count_drops, event_bins, event_weights
from conebin.simulation.weighted import Tally
from conebin.storage.location import read_bytes, write_bytes

TRUTH = ("true_alpha", "true_delta")

# A flood's event: the index of its pixel and bin within its block.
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


def sort_piece(layout: Layout, scratch: str, piece: Piece) -> tuple[Index, int]:
    """Write the piece's scratch files. Returns its drops, and its events from outside the field."""
    key = piece.origin.key
    if receipt := read_bytes(scratch, f"{key}.receipt"):
        *counts, outside = map(int, receipt.split())
        return np.array(counts), outside
    events = piece.events.compute(scheduler="synchronous")
    bins, weights = event_bins(events, layout), event_weights(events)
    source = _point_of_each(events, piece)
    # A cone that is outside the bins of θ may shift into them.
    shifted = (source >= 0) & ((bins >= 0) | (bins == OUTSIDE_THETA))
    if piece.origin.points:
        cones = _cones(events.isel(event=shifted), piece.directions[source[shifted]])
        write_groups(scratch, f"{key}.cones", cones, source[shifted], len(piece.directions))
    pixels = np.full(len(bins), -1)
    if piece.origin.flood:
        pixels = layout.binning.grid.locate(true_directions(events))
        kept = (source < 0) & (bins >= 0) & (pixels >= 0)
        _write_cells(layout, scratch, key, pixels[kept], bins[kept], weights[kept])
    drops = count_drops(bins[~shifted])
    outside = np.count_nonzero((source < 0) & (bins >= 0) & (pixels < 0))
    write_bytes(scratch, f"{key}.receipt", " ".join(map(str, [*drops, outside])).encode())
    return drops, int(outside)


def true_directions(events: xr.Dataset) -> Matrix:
    return to_vector(*(events[name].values for name in TRUTH))


@dataclass(frozen=True)
class BlockTally:
    """Tallies a block from the scratch files. Exposures and fluences are in photons/cm²."""

    layout: Layout
    scratch: str
    origins: tuple[Origin, ...]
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
        for origin in self.origins:
            if origin.flood:
                cells = read_group(self.scratch, f"{origin.key}.cells", block.index, _CELL)
                index, weights = cells["cell"].astype(np.int64), cells["weight"].astype(float)
                np.add.at(columns.reshape(-1), index, weights)
                squares += np.bincount(index // self.layout.bins, weights**2, len(squares))
        exposure = self.flood_exposure[block.start : block.stop]
        # A sliver of the flood's rim can hold an event and no measurable exposure.
        columns[exposure == 0], squares[exposure == 0] = 0, 0
        return exposure

    def _add_points(self, block: Block, columns: Matrix, squares: Vector) -> Vector:
        """t = Σ share·tally/fluence, with the exposure of a flood that is as noisy."""
        runs, shares = (each[block.start : block.stop] for each in self.neighbours)
        per_fluence = shares / self.point_fluences[runs]
        variance = np.sum(shares * per_fluence, axis=1)
        exposure = np.divide(1, variance, out=np.zeros(len(variance)), where=variance > 0)
        sources = pixel_sources(self.layout.binning.grid, block.pixels)
        parameters, needed = self.layout.binning.space.parameters, set(runs[shares > 0].tolist())
        for origin in self.origins:
            for group, point in enumerate(origin.points):
                if point in needed:
                    cones = read_group(self.scratch, f"{origin.key}.cones", group, CONE)
                    axes, arms, weights = (cones[name].astype(float) for name in CONE.names or ())
                    scales = exposure * np.sum(per_fluence * (runs == point), axis=1)
                    add_shifted_cones(
                        axes, arms, weights, sources, scales, parameters, columns, squares
                    )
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


def _cones(events: xr.Dataset, directions: Matrix) -> np.ndarray:
    cones = np.empty(len(directions), CONE)
    axes = cone_axes(events)
    cones["axis"], cones["weight"] = axes, event_weights(events)
    cones["arm"] = np.arccos(cone_cosines(events)) - np.radians(separation(axes, directions))
    return cones


def _write_cells(
    layout: Layout, scratch: str, key: str, pixels: Index, bins: Index, weights: Vector
) -> None:
    starts = layout.block_starts()
    block = np.searchsorted(starts, pixels, side="right") - 1
    cells = np.empty(len(block), _CELL)
    cells["cell"], cells["weight"] = (pixels - starts[block]) * layout.bins + bins, weights
    write_groups(scratch, f"{key}.cells", cells, block, len(starts))
