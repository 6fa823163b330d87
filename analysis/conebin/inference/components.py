"""What a point source must stand out from: backgrounds, and emission that is spread out."""

from collections.abc import Iterable
from functools import reduce
from itertools import zip_longest

import numpy as np

from conebin.inference.background import CubeModelWithBackground
from conebin.inference.cube_point_response import CubePointResponse
from conebin.inference.mixture import Component
from conebin.inference.outside import outside_shapes
from conebin.inference.point_response import Place, PointResponse
from conebin.inference.templates import Halves, Template, in_band
from conebin.support.arrays import Index, Mask, Matrix, Vector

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


def background_components(response: PointResponse) -> list[Component]:
    model = response.model
    if not model.backgrounds:
        return []
    chosen = model.sky_columns + np.arange(len(model.backgrounds))
    columns = model.problem.operator.columns(chosen).T.astype(float)
    templates = model.templates if isinstance(model, CubeModelWithBackground) else ()
    return [Component(*each) for each in zip_longest(columns, model.backgrounds, templates)]


def broad_components(response: PointResponse) -> list[Component]:
    """A sky that varies slowly over the field and, for a cube, events from outside the field."""
    outside = _outside_components(response) if isinstance(response, CubePointResponse) else []
    return _broad_sky(response) + outside


def blob_components(
    response: PointResponse, places: Iterable[Place], known: Iterable[Component]
) -> list[Component]:
    """Gaussians on a lattice round `places`, but for those that are `known`."""
    grid, space = response.model.grid, response.space
    taken = {(each.place.plane, *each.place.position) for each in known if each.place}
    blobs, weights = [], []
    for place in places:
        width = max(_BLOB_WIDTH * response.resolution(place), 0.9 * max(grid.pixel_size))
        strides = [round(_BLOB_SPACING * width / size) if size else 1 for size in grid.pixel_size]
        lattice = np.arange(grid.pixels).reshape(grid.shape)[
            np.ix_(*map(_every, grid.shape, strides))
        ]
        nodes = space.points[lattice.ravel()]
        for node in nodes[np.argsort(space.distances(place.position, nodes))[:_BLOBS_PER_SOURCE]]:
            if (key := (place.plane, *node)) not in taken:
                taken.add(key)
                bell = np.exp(-((space.distances(node, space.points) / width) ** 2) / 2) - 0.02
                blobs.append(Place(place.plane, node))
                weights.append(on_plane(response, place.plane, np.maximum(bell, 0)))
    return sky_components(response, np.reshape(weights, (-1, response.model.sky_columns)), blobs)


def on_plane(response: PointResponse, plane: int, values: Vector | Mask) -> Vector:
    """The sky columns' weights for an image of one line, given per unit of area or volume."""
    planes = response.model.planes
    return np.kron(np.eye(planes)[plane], values) * response.space.cell_sizes(planes)


def sky_components(
    response: PointResponse, weights: Matrix, places: list[Place] | None = None
) -> list[Component]:
    """One for each row of `weights`, over the sky columns, that the camera sees at all."""
    model = response.model
    if model.sensitivity is not None:
        weights = weights * model.sensitivity
    totals = weights.sum(axis=1, keepdims=True)
    shares = (weights / np.where(totals > 0, totals, 1)).astype(np.float32)
    used, bins = np.flatnonzero(shares.any(axis=0)), len(model.problem.counts)
    columns = np.zeros((len(shares), bins))
    for part in np.array_split(used, 1 + len(used) * bins // _CELLS_AT_ONCE):
        if len(part):
            columns += shares[:, part] @ model.problem.operator.columns(part).T
    return [
        Component(columns[row], sky=shares[row], place=places[row] if places else None)
        for row in np.flatnonzero(totals)
    ]


def _broad_sky(response: PointResponse) -> list[Component]:
    grid, space = response.model.grid, response.space
    resolution, hats = response.resolution(Place(0, space.points[grid.pixels // 2])), []
    if np.count_nonzero(space.sides > _NARROWEST_SKY * resolution) < 2:
        return []
    for count, size in zip(grid.shape, grid.pixel_size, strict=True):
        knots = min(1 + round(count * size / resolution / _KNOT_SPACING), _MOST_KNOTS, count)
        # Not every pixel is needed, as long as those that are used blur into one another.
        used = _every(count, round(1.3 * resolution / size) if size else 1)
        hats.append(_hats(count, knots) * np.isin(np.arange(count), used))
    sky = np.kron(np.eye(response.model.planes), reduce(np.kron, hats))
    return sky_components(response, sky * space.cell_sizes(response.model.planes))


def _outside_components(response: CubePointResponse) -> list[Component]:
    components = []
    for band, shape in outside_shapes(response):
        column = in_band(shape, band, len(response.layout.windows))
        template = Template(column, Halves.noiseless(column), band)
        components.append(Component(column[response.model.occupied], template=template))
    return components


def _hats(count: int, knots: int) -> Matrix:
    """Triangles that sum to 1 at each of `count` places."""
    places = np.linspace(0, knots - 1, count)
    return np.maximum(1 - np.abs(places - np.arange(knots)[:, None]), 0)


def _every(count: int, stride: int) -> Index:
    """Evenly spaced indices, centred in their range."""
    stride = max(stride, 1)
    return np.arange((count - 1) % stride // 2, count, stride)
