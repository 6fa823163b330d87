"""Starts Dask worker processes on loopback."""

import logging
from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def one_thread_workers(count, memory_limit="auto"):
    """The client of a new cluster, which is the active one until the block ends."""
    cluster = LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        memory_limit=memory_limit,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Else it takes port 8787.
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        yield client
