"""Back-projection: each event's cone, broadened by the ARM, summed on the grid."""

import numpy as np

from conebin.grids.volume import Volume
from conebin.responses.cone.arm_profile import ArmProfile
from conebin.responses.cone.cones import cone_blocks, join
from conebin.responses.cone.field import cap_round
from conebin.responses.cone.kernels import Points, pair_sums
from conebin.responses.cone.merging import merge_cones
from conebin.responses.projection import Model
from conebin.support.arrays import Matrix
from conebin.support.progress import track

_FALLOFF = 1.5
"""Between a Lorentzian and a Gaussian, as Doppler broadening makes an ARM."""
_UNBINNED_EVENTS = 20_000
_MOST_BINS = 150_000
_PAIRS_PER_REPORT = 50_000_000


def back_project(model: Model) -> Matrix:
    """Counts in each pixel, in the grid's shape. They sum to the number of events."""
    grid, events = model.grid, model.events
    profile = ArmProfile(model.arm_fwhm, _FALLOFF)
    parts = cone_blocks(events, grid.frame)
    areas = 1.0 if isinstance(grid, Volume) else grid.cell_sizes()
    if isinstance(grid, Volume):
        cones = join(parts)
        points = Points.near(grid.points(), max(grid.pixel_size))
    else:
        points = Points.far(grid.points(), np.radians(max(grid.pixel_size)))
        if events.sizes["event"] > _UNBINNED_EVENTS:
            bin_size = max(profile.half_width, points.size) / 2
            cones, _ = merge_cones(parts, cap_round(grid), bin_size, _MOST_BINS)
        else:
            cones = join(parts)

    table = profile.table(points.blurs)
    weights = np.tile(cones.weights * profile.density(cones.theta), (2, 1))
    image = np.zeros(grid.pixels)
    step = max(1, _PAIRS_PER_REPORT // grid.pixels)
    with track("Back-projecting", total=len(cones)) as advance:
        for start in range(0, len(cones), step):
            part = slice(start, start + step)
            image += pair_sums(cones[part], points, table, weights[:, part])[0]
            advance(len(cones[part]))
    image *= areas
    return (image * (cones.weights.sum() / image.sum())).reshape(grid.shape)
