"""The counts of a source anywhere, interpolated between those of sources at fixed nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from conebin.estimation.operator import DenseOperator, Operator
from conebin.grids.directions import separation
from conebin.responses.cosi.band import Band
from conebin.responses.cosi.orbit import Orbit
from conebin.responses.cosi.pixels import Pixels
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.progress import track

MOST_CELLS = 80_000_000
"""Of nodes × occupied bins (320 MB)."""
_HIDDEN = 1e-4
"""What time behind the Earth counts for in a node's shape. A source beside it may be in view."""


@dataclass(frozen=True, eq=False)
class DataBins:
    """Bins of (axis, θ), counted in C order."""

    axes: Pixels
    theta_edges: Vector
    rotation: Matrix | None
    """From the axes of the pixels to the image's frame; None if they turn with the spacecraft."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.axes.count, len(self.theta_edges) - 1


@dataclass(frozen=True, eq=False)
class Nodes:
    pixels: Pixels
    """The response's source pixels."""
    places: Pixels
    rotation: Matrix
    """The attitude held longest. The nodes are the centres of the `places` in it."""
    orbit: Orbit
    areas: Vector
    """cm² in all the data's bins, for each of the response's source pixels."""
    shapes: Matrix
    """(nodes, rows): where each one's counts fall."""
    node_areas: Vector
    arm_fwhm: float

    @classmethod
    def build(cls, band: Band, orbit: Orbit, bins: DataBins, rows: Index, thetas: Index) -> "Nodes":
        """In one pass over the response. `thetas` are its edges at which the data's bins meet."""
        response = band.response
        pixels = Pixels(response.sizes["source_pixel"], response.attrs["source_order"])
        axes = Pixels(response.sizes["axis_pixel"], response.attrs["axis_order"])
        rotation = longest_held(orbit)
        # A wide turn smooths the response's pixels out, and then the nodes would limit positions.
        turned_by = separation(orbit.rotations.transpose(0, 2, 1), rotation.T).max()
        is_finer = turned_by > 2 * pixels.width and 4 * pixels.count * len(rows) <= MOST_CELLS
        places = Pixels(pixels.count * (4 if is_finer else 1))
        points = places.centres @ rotation.T
        in_view = orbit.in_view(points, _HIDDEN)
        dwells = (
            (diags_array(shares) @ pixels.interpolation(points @ turn)).astype(np.float32).tocsc()
            for shares, turn in zip(in_view, orbit.rotations, strict=True)
        )
        if bins.rotation is None:
            views = [(sum(dwells, next(dwells)), axes.overlap(bins.axes, np.eye(3)))]
        else:
            overlaps = (axes.overlap(bins.axes, bins.rotation.T @ each) for each in orbit.rotations)
            views = list(zip(dwells, overlaps, strict=True))

        shapes, areas = np.zeros((places.count, len(rows)), np.float32), np.zeros(pixels.count)
        arms = np.zeros(720)
        with track("Reading the response", total=pixels.count) as advance:
            for sources, table in band.batches():
                brightest = table.sum(axis=(1, 2)).argmax()
                angles = separation(pixels.centres[sources][brightest], axes.centres)
                arms += _arms(table[brightest], angles, response["theta_edge"].values)
                table = np.add.reduceat(table[:, : thetas[-1]], thetas[:-1], axis=1)
                areas[sources] = table.sum(axis=(1, 2), dtype=float)
                by_axis = np.ascontiguousarray(table.T).reshape(axes.count, -1)
                for dwell, overlap in views:
                    near = np.unique(dwell[:, sources].indices)
                    turned = (overlap @ by_axis).reshape(-1, len(table))[rows]
                    turned, weights = np.ascontiguousarray(turned.T), dwell[:, sources].tocsr()
                    for some in np.array_split(near, 1 + len(near) * len(rows) // 500_000):
                        shapes[some] += weights[some] @ turned
                advance(len(table))
        seen = np.sum([dwell @ areas for dwell, _ in views], axis=0)
        shapes /= np.where(seen > 0, seen, 1).astype(np.float32)[:, None]
        quartiles = np.searchsorted(np.cumsum(arms), np.array([0.25, 0.75]) * arms.sum()) / 2
        # A Gaussian's FWHM is 1.75 times the distance between its quartiles.
        fwhm = max(1.75 * float(np.ptp(quartiles)), pixels.width)
        return cls(pixels, places, rotation, orbit, areas, shapes, seen / in_view.sum(axis=0), fwhm)

    def mixture(self, directions: Matrix) -> csr_array:
        """(directions, nodes): each node's share of a source's counts."""
        weights = self.places.interpolation(directions @ self.rotation)
        weights = weights @ diags_array(self.node_areas)
        weights = diags_array(1 / np.maximum(weights.sum(axis=1), 1e-300)) @ weights
        return weights.astype(np.float32)

    def dwell(self, direction: Vector) -> Vector:
        """Each source pixel's share of the live time, less that behind the Earth."""
        in_view = self.orbit.in_view(direction[None])[:, 0]
        return in_view @ self.pixels.interpolation(direction @ self.orbit.rotations)

    def area(self, directions: Matrix) -> Vector:
        """cm², averaged over the live time. The Earth's limb is sharp here, unlike in a shape."""
        in_view, turns = self.orbit.in_view(directions), self.orbit.rotations
        total = np.zeros(len(directions))
        for some in np.array_split(np.arange(len(turns)), 1 + in_view.size // 200_000):
            local = (directions @ turns[some]).reshape(-1, 3)
            areas = (self.pixels.interpolation(local) @ self.areas).reshape(-1, len(directions))
            total += (in_view[some] * areas).sum(axis=0)
        return total


def longest_held(orbit: Orbit) -> Matrix:
    return orbit.rotations[np.bincount(orbit.groups, orbit.shares).argmax()]


def _arms(areas: Matrix, angles: Vector, theta_edges: Vector) -> Vector:
    """The area in each half degree of ARM."""
    thetas = (theta_edges[1:] + theta_edges[:-1]) / 2
    return np.histogram(thetas[:, None] - angles, 720, (-180, 180), weights=areas)[0]


@dataclass(frozen=True, eq=False)
class MixedOperator(Operator):
    """P = (mixture · shapes)ᵀ, whose size does not grow with the image's."""

    mixture: csr_array
    shapes: Matrix

    in_memory = True

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.shapes.shape[1], self.mixture.shape[0]

    def forward(self, share: Vector) -> Vector:
        return self._dense.adjoint(self.mixture.T @ share)

    def adjoint(self, weights: Vector) -> Vector:
        return self.mixture @ self._dense.forward(weights)

    def squared_adjoint(self, weights: Vector) -> Vector:
        pieces = np.array_split(np.arange(self.shape[1]), 1 + np.prod(self.shape) // 2_000_000)
        return np.concatenate([(self.mixture[c] @ self.shapes) ** 2 @ weights for c in pieces])

    def columns(self, chosen: Index, bins: Index | None = None) -> Matrix:
        rows, chosen = self._checked(bins, chosen)
        out, mixture = np.empty((len(rows), len(chosen)), np.float32), self.mixture[chosen]
        used = np.unique(mixture.indices)
        for some in np.array_split(np.arange(len(rows)), 1 + out.size // 1_000_000):
            out[some] = (mixture[:, used] @ self.shapes[np.ix_(used, rows[some])]).T
        return out

    def narrowed(self, chosen: Index) -> Operator:
        mixture = self.mixture[chosen]
        if 0 < len(used := np.unique(mixture.indices)) < len(self.shapes) / 4:
            return MixedOperator(mixture[:, used], self.shapes[used])
        return MixedOperator(mixture, self.shapes)

    @cached_property
    def _dense(self) -> Operator:
        return DenseOperator(self.shapes)
