"""Patches of sky: the pixels, rings and points that photons are thrown from."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conebin.simulation.compiling import inlined
from conebin.simulation.lane_math import Triple, sin_cos
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import maximum, sqrt, uniform

# A patch spans ranges of longitude and of 1 − sin(latitude), which is exact near the pole, in
# coordinates that `rotation` turns into the frame's. Each range is a start and a width.
PATCH = np.dtype(
    [("rotation", np.float64, (3, 3)), ("turns", np.float64, 2), ("drop", np.float64, 2)]
)
Patches = NDArray[np.void]


def make_patches(rotation: Matrix, longitudes: ArrayLike, latitudes: ArrayLike) -> Patches:
    """From the (n, 2) lowest and highest longitudes and latitudes in degrees."""
    lon = np.atleast_2d(longitudes) / 360
    drop = 2 * np.sin(np.radians(90 - np.atleast_2d(latitudes)) / 2) ** 2
    patches = np.empty(len(lon), PATCH)
    patches["rotation"] = rotation
    patches["turns"] = np.stack([lon[:, 0], lon[:, 1] - lon[:, 0]], axis=1)
    patches["drop"] = np.stack([drop[:, 1], drop[:, 0] - drop[:, 1]], axis=1)
    return patches


def ring_patch(centre: Matrix, inner: float, outer: float) -> Patches:
    """Between two angles in degrees from the direction that `centre` turns (0°, 0°) to."""
    pole_to_axis = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    return make_patches(centre @ pole_to_axis, [0, 360], [90 - outer, 90 - inner])


def pixel_patches(
    rotation: Matrix, alpha_edges: Matrix, delta_edges: Matrix, pixels: Index
) -> Patches:
    """The pixels with these flat indices."""
    i, j = np.divmod(pixels, len(delta_edges) - 1)
    longitudes = np.stack([alpha_edges[i], alpha_edges[i + 1]], axis=1)
    return make_patches(
        rotation, longitudes, np.stack([delta_edges[j], delta_edges[j + 1]], axis=1)
    )


def directions_in(patches: Patches, across: ArrayLike, down: ArrayLike) -> Matrix:
    """Unit vectors at these shares of each patch's two ranges."""
    lon = 2 * np.pi * (patches["turns"][..., 0] + patches["turns"][..., 1] * np.asarray(across))
    drop = patches["drop"][..., 0] + patches["drop"][..., 1] * np.asarray(down)
    radius = np.sqrt(np.maximum(drop * (2 - drop), 0))
    local = np.stack([radius * np.sin(lon), 1 - drop, radius * np.cos(lon)], axis=-1)
    return np.einsum("...ij,...j->...i", patches["rotation"], local)


def solid_angles(patches: Patches) -> Vector:
    return 2 * np.pi * patches["turns"][:, 1] * patches["drop"][:, 1]


@inlined
def draw_direction(patch: np.void, random: Index) -> Triple:
    """Unit vectors toward the source, uniform over the patch's solid angle."""
    sine, cosine = sin_cos(patch["turns"][0] + patch["turns"][1] * uniform(random))
    drop = patch["drop"][0] + patch["drop"][1] * uniform(random)
    radius = sqrt(maximum(drop * (2.0 - drop), 0.0))
    x, y, z = radius * sine, 1.0 - drop, radius * cosine
    turn = patch["rotation"]
    return (
        turn[0, 0] * x + turn[0, 1] * y + turn[0, 2] * z,
        turn[1, 0] * x + turn[1, 1] * y + turn[1, 2] * z,
        turn[2, 0] * x + turn[2, 1] * y + turn[2, 2] * z,
    )
