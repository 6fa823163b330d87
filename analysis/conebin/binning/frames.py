"""Rotations between the frames of the sky."""

from functools import cache

import numpy as np

from conebin.arrays import Matrix
from conebin.binning.directions import to_vector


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
