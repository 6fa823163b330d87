"""Chooses the voxels of a near-field image, and tells which sources lie beyond them."""

import logging

import numpy as np

from conebin.grids.directions import separation, to_angles
from conebin.grids.volume import Bounds, Volume
from conebin.responses.budget import affordable_pixels
from conebin.support.arrays import Mask, Matrix, Vector

logger = logging.getLogger(__name__)

_VOXEL_RANGE = (4_096, 32_768)
_FEWEST_IN_DEPTH = 24**3
_VOXELS_PER_FWHM = 3
_FEWEST_ACROSS = 15
_VIEWPOINTS = 16
_FARTHEST_QUOTED = 100_000
"""mm."""


def viewing_distance(apexes: Matrix, position: Vector) -> float:
    """To the nearer scatters, which see the finest detail."""
    return max(float(np.quantile(np.linalg.norm(apexes - position, axis=1), 0.1)), 1.0)


def choose_voxels(bounds: Bounds, apexes: Matrix, arm_fwhm: float, events: int) -> Volume:
    """Voxels that are near cubes, and as fine as the ARM and the number of events allow."""
    most = affordable_pixels(2 * events, *_VOXEL_RANGE)
    most = max(most, _FEWEST_IN_DEPTH) if np.ptp(bounds, axis=1).all() else most
    side = (
        viewing_distance(apexes, np.mean(bounds, axis=1)) * np.radians(arm_fwhm) / _VOXELS_PER_FWHM
    )
    lengths = np.ptp(bounds, axis=1)
    side = min(side, lengths.max() / _FEWEST_ACROSS) or 1.0
    while np.prod(counts := 2 * np.floor(lengths / side / 2) + 1) > most:
        side *= 1.05
    volume = Volume(bounds, tuple(counts.astype(int).tolist()))
    logger.info(
        "Imaging %d × %d × %d voxels of %.2g mm. --voxels changes that.",
        *(*volume.shape, max(volume.pixel_size)),
    )
    return volume


def _is_inside(volume: Volume, source: Vector, apexes: Matrix, arm_fwhm: float) -> bool:
    """Whether an (x, y, z, w) is in the volume, or lies within an ARM of a voxel for the camera.

    Distance is measured poorly, so a plane at about the right one must still show the source.
    """
    place, w = source[:3], source[3]
    low, high = np.transpose(volume.bounds)
    if ((low * w <= place) & (place <= high * w)).all():
        return True
    voxels, apexes = volume.points(), apexes[:: -(-len(apexes) // _VIEWPOINTS)]
    angles = sum(separation(voxels - apex, place - w * apex) for apex in apexes) / len(apexes)
    return bool(np.min(angles) < arm_fwhm)


def outside_volume(volume: Volume, sources: Matrix, apexes: Matrix, arm_fwhm: float) -> Mask:
    """Which of some (x, y, z, w) the volume cannot show."""
    outside = np.array([not _is_inside(volume, each, apexes, arm_fwhm) for each in sources], bool)
    for *place, w in sources[outside]:
        if np.linalg.norm(place) < _FARTHEST_QUOTED * w:
            where = "near ({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*np.divide(place, w))
        else:
            where = "far away toward ({:z.1f}°, {:z.1f}°)".format(*to_angles(place))
        logger.info("Clear emission %s is outside the volume, and counts as background.", where)
    return outside
