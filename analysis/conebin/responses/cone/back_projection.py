"""Back-projection: each event's cone, broadened by the ARM, summed on the grid."""

import numpy as np
import xarray as xr

from conebin.events.arm_profile import ArmProfile
from conebin.grids.grid import Grid
from conebin.responses.cone.cones import cone_blocks, join
from conebin.responses.cone.field import cap_round
from conebin.responses.cone.kernels import Points, pair_sums
from conebin.responses.cone.merging import merge_cones
from conebin.support.arrays import Vector
from conebin.support.progress import track

_TAILS = 2 / 3
"""Between a Lorentzian and a Gaussian, as Doppler broadening makes an ARM."""
_UNBINNED_EVENTS = 20_000
_MOST_BINS = 150_000
_PAIRS_PER_REPORT = 50_000_000


def back_project(events: xr.Dataset, grid: Grid, arm_fwhm: float) -> Vector:
    """Counts in each cell. They sum to the number of events."""
    if not events.sizes["event"]:
        return np.zeros(grid.pixels)
    profile, points = ArmProfile(arm_fwhm, _TAILS), Points.of_cells(grid)
    parts = cone_blocks(events, grid.frame)
    if events.sizes["event"] > _UNBINNED_EVENTS and not points.coordinates[:, 3].any():
        bin_size = max(profile.half_width, points.size) / 2
        cones, _ = merge_cones(parts, cap_round(grid), bin_size, _MOST_BINS)
    else:
        cones = join(parts)

    table = profile.table(points.blurs())
    weights = np.tile(cones.weights * profile.density(cones.theta), (2, 1))
    image = np.zeros(grid.pixels)
    step = max(1, _PAIRS_PER_REPORT // grid.pixels)
    with track("Back-projecting", total=len(cones)) as advance:
        for start in range(0, len(cones), step):
            part = slice(start, start + step)
            image += pair_sums(cones[part], points, table, weights[:, part])[0]
            advance(len(cones[part]))
    image *= grid.cell_sizes()
    return image * (cones.weights.sum() / image.sum())
