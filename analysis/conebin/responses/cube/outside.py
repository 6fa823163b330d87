"""Events from beyond a cube's field, for which it has no columns.

A photon from any direction is recorded at about the rate G(axis) × F(θ) where its cone fits. G is
the camera's geometry and F its physics, both read off a few of the cube's columns. That is rough,
but it keeps a glow from all round from being fitted as sources on the edge of the field.
"""

import numpy as np

from conebin.grids.data_space import DataSpace
from conebin.grids.directions import to_vector
from conebin.physics.compton import klein_nishina
from conebin.responses.cube.points import CubePointResponse
from conebin.support.arrays import Index, Matrix, Vector

_PIXELS_READ = 12
_FITTING_STEPS = 30
_SECTORS = 6
_NEAR = 18.0
"""Degrees beyond the edge of the field that have patches of their own."""
_LONGITUDES, _LATITUDES = 72, 48
_SMOOTHING = 0.04
"""In cos θ."""


def outside_shapes(response: CubePointResponse) -> list[tuple[int, Matrix]]:
    """Each band's distributions over (axis, cos θ): of patches of sky, and of stray events."""
    layout, grid = response.layout, response.grid
    space, pixels = layout.binning.space, scattered_pixels(response)
    columns = response.reader.dense(pixels).astype(float)
    bands, cosines = len(layout.lines), space.coords()["cos_theta"].values
    columns = columns.sum(axis=0).reshape(bands, -1, len(cosines))
    points = response.points[pixels % grid.pixels]
    inside = _cones(space, points, np.zeros(len(points), int))[0]
    patches, shapes = _cones(space, *_patches(response)), []
    for band, line in enumerate(layout.lines):
        rates = fitted_rates(columns[band], inside, klein_nishina(line, cosines))
        own = [*(rates * (each + 0.01 * each.mean()) for each in patches), np.ones_like(rates)]
        own += [rates * (1 + cosines) ** 3, rates * (1 - cosines) ** 2]
        shapes += [(band, each) for each in own if each.any()]
    return shapes


def scattered_pixels(response: CubePointResponse) -> Index:
    """A few of the covered sky columns, from all over the field."""
    covered = np.flatnonzero(response.covered)
    steps = np.arange(1, _PIXELS_READ + 1) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(covered[(steps * len(covered)).astype(int)])


def fitted_rates(columns: Matrix, cones: Matrix, scattering: Vector) -> Matrix:
    """G(axis) × F(θ) such that, times `cones`, it has the marginals of `columns`."""
    cones = cones + 0.01 * cones.mean() + 1e-30
    for _ in range(_FITTING_STEPS):
        geometry = columns.sum(axis=1) / (cones @ scattering + 1e-30)
        scattering = columns.sum(axis=0) / (geometry @ cones + 1e-30)
    return np.outer(geometry, scattering)


def _patches(response: CubePointResponse) -> tuple[Matrix, Index]:
    """Evenly spread directions outside the field and in front of the camera, and their patches."""
    grid = response.grid
    alpha = (np.arange(_LONGITUDES) + 0.5) * 180 / _LONGITUDES - 90
    delta = np.degrees(np.arcsin((np.arange(_LATITUDES) + 0.5) * 2 / _LATITUDES - 1))
    directions = to_vector(alpha[:, None], delta).reshape(-1, 3)
    pixels = grid.locate(directions)
    directions = directions[(pixels < 0) | ~response.covered[pixels]]
    across, up = grid.to_local(directions)
    beyond = np.maximum(np.abs(across) - grid.size[0] / 2, np.abs(up) - grid.size[1] / 2)
    sector = ((np.arctan2(up, across) / (2 * np.pi) + 1) * _SECTORS).astype(int) % _SECTORS
    return directions, sector + _SECTORS * (beyond > _NEAR)


def _cones(space: DataSpace, directions: Matrix, patches: Index) -> Matrix:
    """How many of each patch's directions lie on each bin's cone, (patches, axes, cos θ)."""
    centres, (low, high), angles = space.coords(), space.cos_theta_range, space.shape[2]
    w1, w2 = (each.ravel() for each in np.meshgrid(centres["w1"], centres["w2"], indexing="ij"))
    axes = np.column_stack([w1, w2, np.ones(len(w1))]) / np.sqrt(w1**2 + w2**2 + 1)[:, None]
    # A bin at each end collects the cones that the data space leaves out.
    padded = np.zeros((patches.max(initial=-1) + 1, len(axes), angles + 2))
    starts = (angles + 2) * np.arange(len(axes))[:, None]
    for patch, table in enumerate(padded):
        steps = (axes @ directions[patches == patch].T - low) * (angles / (high - low))
        cells = starts + np.clip(steps + 1, 0, angles + 1).astype(int)
        table += np.bincount(cells.ravel(), minlength=table.size).reshape(table.shape)
    return padded[:, :, 1:-1] @ _blurring(angles, _SMOOTHING * angles / (high - low))


def _blurring(size: int, sigma: float) -> Matrix:
    """A Gaussian filter out to 4σ, mirrored at the ends. SciPy's takes longer to import."""
    steps = np.arange(-(reach := int(4 * sigma + 0.5)), reach + 1)
    bell = np.exp(-((steps / sigma) ** 2) / 2)
    padded = np.pad(np.eye(size), ((0, 0), (reach, reach)), "symmetric")
    return np.array([np.convolve(row, bell / bell.sum(), "valid") for row in padded])
