"""Back-projection: each event's cone, broadened by the ARM, summed on the grid."""

import numpy as np
import xarray as xr

from conebin.events.arm_profile import ArmProfile
from conebin.grids.grid import Grid
from conebin.responses.cone.cells import core_operator
from conebin.responses.cone.cones import Cones, cone_blocks, join
from conebin.responses.cone.field import cap_round
from conebin.responses.cone.kernels import Points, pair_sums
from conebin.responses.cone.merging import merge_cones
from conebin.responses.cone.tiles import Tiles
from conebin.support.arrays import Vector
from conebin.support.progress import track

_TAILS = 2 / 3
"""Between a Lorentzian and a Gaussian, as Doppler broadening makes an ARM."""
_UNBINNED_EVENTS = 20_000
_MOST_TILES, _MOST_BINS = 32, 150_000
"""Past both, merging the cones first takes less time than it saves."""
_MOST_PAIRS = 200_000_000
"""Past this, a volume does without the profile's far tails."""
_PAIRS_PER_REPORT = 50_000_000


def back_project(events: xr.Dataset, grid: Grid, arm_fwhm: float) -> Vector:
    """Counts in each cell. They sum to the number of events."""
    if not events.sizes["event"]:
        return np.zeros(grid.pixels)
    profile, points = ArmProfile(arm_fwhm, _TAILS), Points.of_cells(grid)
    total = events.sizes["event"]
    if total > _UNBINNED_EVENTS and not points.coordinates[:, 3].any():
        image = _in_tiles(events, grid, points, profile)
    else:
        image = _one_by_one(join(cone_blocks(events, grid.frame)), points, profile)
    image *= grid.cell_sizes()
    counts = float(events["weight"].astype(float).sum()) if "weight" in events else total
    return image * (counts / (image.sum() or 1))


def _in_tiles(events: xr.Dataset, grid: Grid, points: Points, profile: ArmProfile) -> Vector:
    image, tiles = np.zeros(len(points)), Tiles(points, profile)
    parts, total = cone_blocks(events, grid.frame, bare=True), events.sizes["event"]
    if len(tiles) > _MOST_TILES and total > _MOST_BINS:
        bin_size = max(profile.half_width, points.size) / 2
        merged, _ = merge_cones(parts, cap_round(grid), bin_size, _MOST_BINS)
        parts, total = iter([merged]), len(merged)
    with track("Back-projecting", total=total) as advance:
        for cones in parts:
            image += tiles.sums(cones, cones.weights * profile.density(cones.theta))
            advance(len(cones))
    return image


def _one_by_one(cones: Cones, points: Points, profile: ArmProfile) -> Vector:
    table = profile.table(points.blurs())
    weights = np.tile(cones.weights * profile.density(cones.theta), (2, 1))
    image, step = np.zeros(len(points)), max(1, _PAIRS_PER_REPORT // len(points))
    is_large = len(cones) * len(points) > _MOST_PAIRS and points.coordinates[:, 3].any()
    operator = core_operator(cones, points, profile) if is_large else None
    step *= 20 if is_large else 1
    with track("Back-projecting", total=len(cones)) as advance:
        for start in range(0, len(cones), step):
            part = slice(start, start + step)
            if some := operator and operator.rows(part):
                image += some.adjoint(weights[0, part])
            else:
                image += pair_sums(cones[part], points, table, weights[:, part])[0]
            advance(len(cones[part]))
    return image
