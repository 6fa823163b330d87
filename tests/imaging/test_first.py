"""`first` counts the events in the energy window."""

import numpy as np
import xarray as xr

import conebin as cb


def test_first_counts_the_events_in_the_lines_own_window():
    line = cb.simulate("reference", cb.point(0, 0), events=1500, seed=1)
    other = cb.simulate("reference", cb.point(9, 9), line=356, events=1500, seed=2)
    mixed = xr.concat([line, other], "event").isel(event=np.arange(3000).reshape(2, -1).T.ravel())
    events = cb.read_events(mixed.to_dataframe()[["x1", "y1", "z1", "e1", "x2", "y2", "z2", "e2"]])
    images = cb.reconstruct(events, line=662, first=600, methods="back-projection")
    counts = images.attrs["events"]
    assert counts["used"] == 600
    assert 590 < counts["dropped"]["energy out of range"] < 700
