"""What a point source must stand out from: backgrounds, and emission that is spread out."""

from collections.abc import Iterable

import numpy as np

from conebin.inference.likelihood import Likelihood
from conebin.responses.components import Component, Place
from conebin.support.arrays import Mask, Matrix, Vector

_CELLS_AT_ONCE = 20_000_000
_KNOT_SPACING = 12
"""Resolutions between the knots of the broad sky, at the least."""
_NARROWEST_SKY = 4
"""In a field of fewer resolutions, an even sky would look like a point."""
_MOST_KNOTS = 3
_BLOB_WIDTH = 0.65
"""In resolutions, as a Gaussian σ."""
_BLOB_SPACING = 1.8
"""In widths."""
_BLOBS_PER_SOURCE = 60


def broad_components(likelihood: Likelihood) -> list[Component]:
    """A sky that varies slowly over the grid, and events from beyond it."""
    projection = likelihood.projection
    beyond = [
        c for c in projection.beyond_grid() if not any(map(c.repeats, projection.backgrounds))
    ]
    is_taken = projection.has_smooth_sky or projection.background_adapts
    return beyond if is_taken else _broad_sky(likelihood) + beyond


def disc_components(likelihood: Likelihood, places: list[Place]) -> list[Component]:
    """Even discs, with edges as soft as a cell."""
    grid, weights = likelihood.grid, []
    for place in places:
        distances = grid.distances(place.position, likelihood.points)
        inside = (max(place.size, distances.min()) - distances) / (grid.cell_width or 1) + 0.5
        weights.append(on_plane(likelihood, place.plane, np.clip(inside, 0, 1)))
    return sky_components(
        likelihood, np.reshape(weights, (-1, likelihood.projection.domain.size)), places
    )


def blob_components(
    likelihood: Likelihood, places: Iterable[Place], known: Iterable[Component]
) -> list[Component]:
    """Gaussians on a lattice round `places`, but for those that are `known`."""
    grid = likelihood.grid
    taken = {(each.place.plane, *each.place.position) for each in known if each.place}
    blobs, weights = [], []
    for place in places:
        width = max(_BLOB_WIDTH * likelihood.response.resolution(place), 0.9 * grid.cell_width)
        nodes = likelihood.points[grid.thinned(_BLOB_SPACING * width)]
        for node in nodes[np.argsort(grid.distances(place.position, nodes))[:_BLOBS_PER_SOURCE]]:
            if (key := (place.plane, *node)) not in taken:
                taken.add(key)
                bell = np.exp(-((grid.distances(node, likelihood.points) / width) ** 2) / 2) - 0.02
                blobs.append(Place(place.plane, node))
                weights.append(on_plane(likelihood, place.plane, np.maximum(bell, 0)))
    return sky_components(
        likelihood, np.reshape(weights, (-1, likelihood.projection.domain.size)), blobs
    )


def on_plane(likelihood: Likelihood, plane: int, values: Vector | Mask) -> Vector:
    """The sky columns' weights for an image of one line, given per unit of area or volume."""
    planes = likelihood.projection.domain.planes
    return np.kron(np.eye(planes)[plane], values * likelihood.grid.cell_sizes())


def sky_components(
    likelihood: Likelihood, weights: Matrix, places: list[Place] | None = None
) -> list[Component]:
    """One for each row of `weights`, over the sky columns, that the camera sees at all."""
    projection = likelihood.projection
    if projection.sensitivity is not None:
        weights = weights * projection.sensitivity
    totals = weights.sum(axis=1, keepdims=True)
    shares = (weights / np.where(totals > 0, totals, 1)).astype(np.float32)
    used, bins = np.flatnonzero(shares.any(axis=0)), len(projection.problem.counts)
    columns = np.zeros((len(shares), bins))
    for part in np.array_split(used, 1 + len(used) * bins // _CELLS_AT_ONCE):
        if len(part):
            columns += shares[:, part] @ projection.problem.operator.columns(part).T
    return [
        Component(columns[row], sky=shares[row], place=places[row] if places else None)
        for row in np.flatnonzero(totals)
    ]


def _broad_sky(likelihood: Likelihood) -> list[Component]:
    """Products of triangles along each axis, which sum to 1 everywhere."""
    grid, points = likelihood.grid, likelihood.points
    middle = Place(0, points[grid.pixels // 2])
    resolution = likelihood.response.resolution(middle)
    if np.count_nonzero(grid.sides > _NARROWEST_SKY * resolution) < 2:
        return []
    # Not every cell is needed, as long as those that are used blur into one another.
    hats = np.isin(np.arange(grid.pixels), grid.thinned(1.3 * resolution))[None].astype(float)
    for side, steps in zip(grid.sides, grid.offsets(middle.position, points).T, strict=True):
        knots = min(1 + round(side / resolution / _KNOT_SPACING), _MOST_KNOTS)
        places = (steps - steps.min()) / (np.ptp(steps) or 1) * (knots - 1)
        along = np.maximum(1 - np.abs(places - np.arange(knots)[:, None]), 0)
        hats = (hats[:, None] * along).reshape(-1, grid.pixels)
    planes = range(likelihood.projection.domain.planes)
    return sky_components(
        likelihood, np.array([on_plane(likelihood, p, h) for p in planes for h in hats])
    )
