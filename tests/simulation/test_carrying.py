import numpy as np
import pandas as pd
import pytest

import conebin as cb
from conebin.events.exposure import timed
from conebin.events.poses import placed
from conebin.formats.path import read_path
from conebin.grids.directions import separation, to_vector

SOURCE = cb.point(0, 0, distance=5000)
NAMES = ["time", "x_mm", "y_mm", "z_mm", "qx", "qy", "qz", "qw"]


def test_the_rate_falls_as_the_square_of_the_distance_and_the_area_is_a_still_cameras():
    rows = [(0, 0, 0, 3000), (10, 0, 0, 3000), (10, 0, 0, 1000), (20, 0, 0, 1000)]
    path = pd.DataFrame([(*row, 0, 0, 0, 1) for row in rows], columns=NAMES)
    events = cb.simulate("reference", SOURCE, events=5000, path=path)
    assert (events.time < 10).mean() == pytest.approx(0.8, abs=0.02)
    assert len(np.unique(events.time)) == 5000
    # The recorded fluence is that at the room's origin, 5 m from the source.
    fluence = events.sky[0]["flux"] * (2.5**2 + 1.25**2) / 2
    still = cb.simulate("reference", cb.point(0, 0, distance=2400), events=5000)
    assert fluence == pytest.approx(still.sky[0]["flux"], rel=0.06)


def test_every_photon_comes_from_the_source_and_none_during_a_gap():
    time = np.delete(np.arange(41.0), np.s_[10:20])
    turn = time / 80
    columns = [time, 50 * time, 0 * time, 3000 + 0 * time, 0 * time, np.sin(turn), 0 * time]
    path = pd.DataFrame(np.column_stack([*columns, np.cos(turn)]), columns=NAMES)
    events = timed(cb.simulate("reference", SOURCE, events=500, path=path), read_path(path), None)
    assert not events.dropped
    first = np.column_stack([events.x1, events.y1, events.z1])
    start, ahead = (
        placed(first + k * to_vector(events.true_alpha.values, events.true_delta.values), events)
        for k in (0, 100)
    )
    assert np.quantile(separation(ahead - start, (0, 0, 5000) - start), 0.9) < 0.1


def test_a_far_source_has_no_place_in_a_room():
    path = pd.DataFrame([(t, 0, 0, 0, 0, 0, 0, 1) for t in (0, 1)], columns=NAMES)
    with pytest.raises(cb.InputError, match="needs a place in the room"):
        cb.simulate("reference", cb.point(0, 0), events=10, path=path)
