import threading
import time

import pytest
from distributed import Client, LocalCluster

import conebin as cb
from conebin.support.parallel import gather_array, run_tasks
from storage.examples import events


def slowly(value):
    time.sleep(0.1)
    return value


def slow_events():
    table = events(100).chunk(1)
    return table.assign(e1=table.e1.copy(data=table.e1.data.map_blocks(slowly, dtype=float)))


WORK = {
    "tasks": lambda _: run_tasks(slowly, range(100), "Waiting"),
    "gathering": lambda _: gather_array(slow_events().e1.data),
    "saving": lambda folder: cb.save(slow_events(), folder / "events.zarr"),
}


@pytest.mark.parametrize("work", WORK)
def test_a_client_that_closes_midway_gives_one_clear_error(tmp_path, work):
    def close_once_busy():
        while not cluster.scheduler.tasks:
            time.sleep(0.01)
        client.close()

    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    loopback |= {"host": "127.0.0.1", "protocol": "tcp", "processes": False}
    with LocalCluster(n_workers=1, **loopback) as cluster, Client(cluster) as client:
        (closer := threading.Thread(target=close_once_busy, daemon=True)).start()
        with pytest.raises(cb.InputError, match="Dask client closed"):
            WORK[work](tmp_path)
        closer.join()
    assert not (tmp_path / "events.zarr").exists()
