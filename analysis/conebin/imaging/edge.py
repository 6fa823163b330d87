"""Noticing emission from outside the field, which a fit can only put on the field's edge."""

import math
import warnings

import numpy as np

from conebin.grids.volume import Volume
from conebin.responses.projection import Model
from conebin.support.arrays import Mask, Vector
from conebin.support.errors import ConebinWarning

_EDGE_SHARE = 0.4
# A shorter axis is mostly edge, whatever the sky.
_SHORTEST_AXIS = 5


def warn_if_on_edge(model: Model, share: Vector) -> None:
    """Warn if a fit, given as each column's share, has piled up on the edge of the field."""
    total, shape = model.problem.total, (-1, *model.grid.shape)
    counts = total * share[: model.sky_columns].reshape(shape).sum(axis=0)
    sensitivity = np.ones(model.sky_columns) if model.sensitivity is None else model.sensitivity
    seen = sensitivity.reshape(shape).sum(axis=0) > 0
    on_edge = counts[~_interior(model, seen)].sum()
    if on_edge <= max(_EDGE_SHARE * counts.sum(), 5 * math.sqrt(total)):
        return
    if isinstance(model.grid, Volume):
        remedy = "Widen --volume."
    elif model.response_method == "calibration" and not seen.all():
        remedy = "Add calibration runs on that side."
    else:
        remedy = "Move or widen it with --centre and --field, or fit a --background."
    warnings.warn(
        f"{on_edge / counts.sum():.0%} of the image lies on the edge of the field, so "
        f"emission probably comes from outside it. {remedy}",
        ConebinWarning,
        stacklevel=2,
    )


def _interior(model: Model, seen: Mask) -> Mask:
    """The pixels that the response covers, as it does their neighbours along each axis."""
    grid, interior = model.grid, seen.copy()
    closed = [False] * 3 if isinstance(grid, Volume) else np.equal(grid.size, (360, 180))
    for axis, length in enumerate(grid.shape):
        if length >= _SHORTEST_AXIS:
            along, covered = np.moveaxis(interior, axis, 0), np.moveaxis(seen, axis, 0)
            along[1:] &= covered[:-1]
            along[:-1] &= covered[1:]
            along[[0, -1]] &= closed[axis]
    return interior
