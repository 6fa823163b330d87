import logging

import numpy as np
from distributed import Client

import conebin as cb
from conebin.responses import budget
from responses.cone.ideal_camera import ideal_events


def test_a_volume_without_a_matrix_is_the_same_on_workers(monkeypatch, caplog):
    monkeypatch.setattr(budget, "MAX_CELLS", 1000)
    events = ideal_events([(10, -15, 120)], 4200, near=True)
    options = {"volume": "-20:40,-45:15,120", "voxels": (15, 15, 1), "arm": 3, "iterations": 5}
    here = cb.reconstruct(events, methods="em", **options)
    cluster = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with (
        Client(
            n_workers=2,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            **cluster,
        ),
        caplog.at_level(logging.INFO),
    ):
        there = cb.reconstruct(events, methods="em", engine="dask", **options)
    assert "spread over Dask's workers" in caplog.text
    np.testing.assert_allclose(there.counts, here.counts, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(there.source_x, here.source_x, rtol=1e-6)
