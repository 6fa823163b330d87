"""The model of sources near the camera, on the voxels of a volume."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from conebin.events.table import has_positions
from conebin.grids.directions import separation, to_angles
from conebin.grids.volume import Bounds, Volume, checked_bounds
from conebin.responses.budget import affordable_bins, affordable_pixels
from conebin.responses.cone.cones import cones_of, sample_events, thin_events
from conebin.responses.cone.far_field import (
    ConeModel,
    assemble_model,
    check_arm,
    report_profile,
)
from conebin.responses.cone.kernels import Points, load_kernels
from conebin.responses.cone.nearness import viewing_distance
from conebin.responses.cone.search import find_positions
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

_VOXEL_RANGE = (4_096, 32_768)
_VOXELS_PER_FWHM = 3
_FEWEST_ACROSS = 15
_SEARCHED_EVENTS = 15_000
_VIEWPOINTS = 16
_FARTHEST_QUOTED = 100_000
"""mm."""


def near_field_model(
    events: xr.Dataset,
    volume: Volume | Sequence[Any],
    *,
    arm_fwhm: float | None = None,
    seed: int = 0,
) -> ConeModel:
    """The cone response of selected events on voxels.

    `volume` is a Volume, or only its bounds in mm, for which voxels are then chosen. Without
    an `arm_fwhm`, in degrees, it is fitted.
    """
    check_arm(arm_fwhm)
    bounds = volume.bounds if isinstance(volume, Volume) else checked_bounds(volume)
    if not has_positions(events):
        raise InputError(
            "The events give each cone's axis but not the positions of its hits, "
            "which the near field needs. Leave out --volume."
        )
    total, remedy = events.sizes["event"], "Use fewer --voxels."
    if isinstance(volume, Volume):
        affordable_bins(total, volume.pixels, remedy)  # refuses before the search
    load_kernels()
    started = time.perf_counter()
    sample = cones_of(sample_events(events, _SEARCHED_EVENTS, seed))
    emission = find_positions(sample, arm_fwhm)
    report_profile(emission, given=arm_fwhm is not None)
    fwhm = emission.profile.fwhm
    assert sample.apexes is not None
    if not isinstance(volume, Volume):
        most = affordable_pixels(2 * total, *_VOXEL_RANGE)
        blur = viewing_distance(sample.apexes, np.mean(bounds, axis=1)) * np.radians(fwhm)
        volume = _choose_voxels(bounds, blur / _VOXELS_PER_FWHM, most)

    described = f"a volume of {volume.pixels:,} voxels"
    events = thin_events(events, affordable_bins(total, volume.pixels, remedy), seed, described)
    cones = cones_of(events)
    outside = emission.sources[
        [not _is_inside(volume, each, sample.apexes, fwhm) for each in emission.sources]
    ]
    _report_outside(outside)
    return assemble_model(
        emission.response(cones),
        emission.unmodelled,
        cones,
        pixels=Points.near(volume.points(), max(volume.pixel_size)),
        outside=Points(outside / np.linalg.norm(outside[:, :3], axis=1, keepdims=True)),
        started=started,
        grid=volume,
        events=events,
        bin_size=0.0,
    )


def _choose_voxels(bounds: Bounds, side: float, most: int) -> Volume:
    """Voxels that are near cubes, `side` mm or finer if no more than `most` are needed."""
    lengths = np.ptp(bounds, axis=1)
    side = min(side, lengths.max() / _FEWEST_ACROSS) or 1.0
    while np.prod(counts := 2 * np.floor(lengths / side / 2) + 1) > most:
        side *= 1.05
    volume = Volume(bounds, tuple(counts.astype(int).tolist()))
    logger.info(
        "Imaging %d × %d × %d voxels of %.2g mm. A smaller --volume gets finer ones.",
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


def _report_outside(sources: Matrix) -> None:
    for *place, w in sources:
        if np.linalg.norm(place) < _FARTHEST_QUOTED * w:
            where = "near ({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*np.divide(place, w))
        else:
            where = "far away toward ({:z.1f}°, {:z.1f}°)".format(*to_angles(place))
        logger.info("Clear emission %s is outside the volume, and counts as background.", where)
