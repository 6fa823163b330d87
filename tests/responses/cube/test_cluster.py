"""The same bits from worker processes, also when they die."""

import os

import numpy as np
import psutil
import pytest
import xarray as xr
from scripts.driving.clusters import one_thread_workers

from conebin.responses.cube.build import build_response
from conebin.responses.cube.histogram import count_events
from conebin.storage import writing
from conebin.storage.store import load_store, save_store
from conebin.support.errors import InputError
from conebin.support.progress import listening
from responses.cube.examples import TINY, flood
from storage.examples import files_in


def test_workers_give_the_bits_of_local_threads_even_if_they_are_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "CHUNK_EVENTS", 2000)
    weighted = flood().assign(weight=flood().e1 / 100)  # Sums that depend on their order.
    save_store(weighted, tmp_path / "flood.zarr")
    builds = {"simulated": {}, "calibrated": {"runs": tmp_path / "flood.zarr"}}
    for name, settings in builds.items():
        response = build_response(binning=TINY, store=tmp_path / name, **settings)
    counts, _ = count_events(load_store(tmp_path / "flood.zarr"), response)

    with one_thread_workers(2) as client:
        stages = ["Building the response", "Sorting events"]
        victims = dict(zip(stages, client.run(os.getpid).values(), strict=True))

        def kill_midway(description, done, total):
            if description in victims and done == 2:
                psutil.Process(victims.pop(description)).kill()

        with listening(kill_midway):
            for name, settings in builds.items():
                build_response(binning=TINY, store=tmp_path / f"{name} again", **settings)
                assert files_in(tmp_path / f"{name} again") == files_in(tmp_path / name)
        assert not victims
        client.wait_for_workers(2)

        events = load_store(tmp_path / "flood.zarr")
        np.testing.assert_array_equal(count_events(events, response)[0], counts)
        save_store(events, tmp_path / "copy.zarr")
        assert files_in(tmp_path / "copy.zarr") == files_in(tmp_path / "flood.zarr")
        (tmp_path / "flood.zarr/e2/c.7").unlink()
        with pytest.raises(InputError, match=r"chunk e2/c\.7 is missing"):
            count_events(events, response)
    xr.testing.assert_identical(load_store(tmp_path / "copy.zarr"), weighted)
