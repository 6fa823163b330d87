import numpy as np
import pandas as pd

import conebin as cb
from conebin.events.exposure import timed
from conebin.formats.path import read_path
from conebin.responses.cone.cones import cones_of


def test_a_camera_that_moves_without_turning_keeps_its_positions(tmp_path):
    path = pd.DataFrame({"time": [0, 60], "x": [-1000, 1000], "y": 0, "z": 0})
    path.assign(qx=0, qy=0, qz=0, qw=1).to_csv(poses := tmp_path / "poses.csv", index=False)
    source = np.array([0, 0, 1500])
    events = cb.simulate("reference", cb.point(0, 0, distance=1500), path=poses, events=500, seed=1)
    events = cb.select_events(timed(events, read_path(poses), None))
    assert cb.fit_arm(events, source).fwhm < 5
    cones = cones_of(events)
    towards = source - cones.apexes
    cosines = np.sum(cones.axes * towards, axis=1) / np.linalg.norm(towards, axis=1)
    assert np.ptp(cones.apexes[:, 0]) > 1500
    assert np.median(np.abs(np.degrees(cones.theta - np.arccos(cosines)))) < 3
