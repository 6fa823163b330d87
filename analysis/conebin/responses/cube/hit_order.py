"""Warns of events whose hits seem to be in the wrong order, which a cube's bins leave out."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import bdtrc

from conebin.cameras.load import camera_from_toml
from conebin.grids.data_space import BACKWARD
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import (
    DROP_REASONS,
    OUTSIDE_WINDOW,
    count_drops,
    event_bins,
    name_drops,
)
from conebin.support.errors import warn

_NOTABLE = 0.01
"""A share of the events. Fewer change a fluence too little to speak of."""
_FAR_MORE = 1.5
"""Times the camera's own share, which changes with the source's place in the field."""
_BY_CHANCE = 1e-4
_SIMULATED_EVENTS = 5_000


def check_hit_order(given: xr.Dataset, binned: xr.Dataset, response: xr.Dataset) -> None:
    """`binned` is what the response's data bins have kept of the `given` events."""
    dropped = Counter(binned.attrs["dropped"]) - Counter(given.attrs.get("dropped"))
    upward, total = _upward(dropped, given.sizes["event"])

    def exceeds(usual: float) -> bool:
        return bool(bdtrc(upward - 1, total, min(_FAR_MORE * usual + _NOTABLE, 1)) < _BY_CHANCE)

    if upward and exceeds(0) and exceeds(usual := _usual_share(response)):
        warn(
            f"{upward / total:.0%} of the events were dropped as {DROP_REASONS[BACKWARD]}, and "
            f"this camera gives {usual:.0%}. Their two hits are probably swapped, so fluences come "
            "out low by at least the difference. The first hit must be the scatter: check how "
            "the hits were ordered, and --columns. Photons from behind the camera can do the same."
        )


def _usual_share(response: xr.Dataset) -> float:
    """In the calibration's own runs, or else in the camera's view of an even sky."""
    if account := response.attrs.get("events"):
        return float(np.divide(*_upward(account["dropped"], account["read"])))
    if not response.attrs.get("camera"):
        return 1.0
    from conebin.simulation.simulate import simulate
    from conebin.simulation.sky import disc

    layout, camera = Layout.from_dataset(response), camera_from_toml(response.attrs["camera"])
    grid = layout.binning.grid
    sky = disc(min(max(grid.size) / 2, 180), centre=grid.centre, line=list(layout.lines))
    bins = event_bins(simulate(camera, sky, events=_SIMULATED_EVENTS, seed=0), layout)
    return float(np.divide(*_upward(name_drops([count_drops(bins)]), len(bins))))


def _upward(dropped: Mapping[str, int], events: int) -> tuple[int, int]:
    """The events that were absorbed no lower than they scattered, and all in the energy window."""
    upward, outside = (dropped.get(DROP_REASONS[code], 0) for code in (BACKWARD, OUTSIDE_WINDOW))
    return upward, events - outside
