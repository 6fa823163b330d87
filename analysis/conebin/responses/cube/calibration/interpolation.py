"""Which point runs stand in for each pixel, and in what shares."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay

from conebin.grids.directions import separation
from conebin.grids.sky import ImageGrid
from conebin.support.arrays import Index, Matrix

# Degrees, averaged over a pixel's runs. Farther than this, they say too little about it.
MAX_SHIFT = 25.0


class Neighbours(NamedTuple):
    """Three runs for each pixel, with shares that sum to 1, or to 0 where it is not covered."""

    runs: Index
    shares: Matrix


def find_neighbours(grid: ImageGrid, directions: Matrix) -> Neighbours:
    """Linear interpolation in the triangles between the runs' directions (unit vectors).

    A pixel outside them all is covered only if the outline of the runs passes through it.
    """
    # In units of a pixel, so that "through it" means within 1/2 along both axes.
    places = np.stack(grid.to_local(directions), axis=1) / grid.pixel_size
    centres = np.stack(grid.to_local(grid.points()), axis=1) / grid.pixel_size
    found = Neighbours(np.zeros((grid.pixels, 3), np.int64), np.zeros((grid.pixels, 3)))
    _, spreads, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    if len(places) > 2 and spreads[1] > 1e-3:
        triangles = Delaunay(places)
        _share_in_triangles(triangles, centres, found)
        outline = triangles.convex_hull
    else:
        order = np.argsort(places @ axes[0])
        outline = np.stack([order, np.append(order[1:], order[-1])], axis=1)
    for first, second in outline:
        _share_along_edge(places, first, second, centres, found)
    shifts = separation(grid.points()[:, None], directions[found.runs])
    found.shares[np.sum(found.shares * shifts, axis=1) > MAX_SHIFT] = 0
    return found


def _share_in_triangles(triangles: Delaunay, centres: Matrix, found: Neighbours) -> None:
    index = triangles.find_simplex(centres)
    inside = index >= 0
    transform = triangles.transform[index[inside]]
    two = np.einsum("pij,pj->pi", transform[:, :2], centres[inside] - transform[:, 2])
    shares = np.column_stack([two, 1 - two.sum(axis=1)])
    shares[shares < 1e-9] = 0
    found.runs[inside], found.shares[inside] = triangles.simplices[index[inside]], shares


def _share_along_edge(
    places: Matrix, first: int, second: int, centres: Matrix, found: Neighbours
) -> None:
    edge, offsets = places[second] - places[first], centres - places[first]
    along = np.clip(offsets @ edge / max(edge @ edge, 1e-30), 0, 1)
    crossed = np.abs(offsets - along[:, None] * edge).max(axis=1) <= 0.5
    new = crossed & ~found.shares.any(axis=1)
    found.runs[new, :2] = first, second
    found.shares[new, 0], found.shares[new, 1] = 1 - along[new], along[new]
