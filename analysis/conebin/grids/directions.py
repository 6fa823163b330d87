"""Directions as angles and as unit vectors.

Every frame uses n = (cos δ sin α, sin δ, cos δ cos α), so (0°, 0°) is +z, the camera's axis.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from conebin.support.arrays import Matrix, Vector


def to_vector(alpha: ArrayLike, delta: ArrayLike) -> Matrix:
    """Unit vectors, along a new last axis, toward longitude `alpha` and latitude `delta` (°)."""
    lon, lat = np.broadcast_arrays(np.radians(alpha, dtype=float), np.radians(delta, dtype=float))
    return np.stack([np.cos(lat) * np.sin(lon), np.sin(lat), np.cos(lat) * np.cos(lon)], axis=-1)


def to_angles(vectors: ArrayLike) -> tuple[Vector, Vector]:
    """Longitude (−180° to 180°) and latitude of vectors of any length."""
    x, y, z = np.moveaxis(np.asarray(vectors, dtype=float), -1, 0)
    return np.degrees(np.arctan2(x, z)), np.degrees(np.arctan2(y, np.hypot(x, z)))


def separation(first: ArrayLike, second: ArrayLike) -> Vector:
    """The angle between vectors in degrees, accurate near 0° and 180° too."""
    a, b = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def rotation_to(centre: tuple[float, float]) -> Matrix:
    """The matrix that carries (0°, 0°) to `centre` and keeps north up."""
    alpha, delta = centre
    east, north = to_vector(alpha + 90, 0), to_vector(alpha, delta + 90)
    return np.stack([east, north, to_vector(alpha, delta)], axis=1)


@cache
def frame_rotation(source: str, target: str) -> Matrix:
    """Turns vectors in `source` into `target`, each "icrs" or "galactic"."""
    rotation: Matrix = np.eye(3)
    if source != target:
        from astropy.coordinates import SkyCoord

        # The x, y and z axes, in the convention of `to_vector`.
        axes = SkyCoord([90, 0, 0], [0, 90, 0], unit="deg", frame=source)
        turned = axes.transform_to(target).spherical
        rotation = to_vector(turned.lon.deg, turned.lat.deg).T
    rotation.flags.writeable = False
    return rotation
