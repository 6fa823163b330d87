"""The Dask client behind --scheduler."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from conebin.support.errors import InputError

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 10


@contextmanager
def dask_client(address: str) -> Iterator[None]:
    """Keep a client active: of the scheduler at `address`, or of a new cluster if it is 'local'."""
    from distributed import Client, LocalCluster

    from conebin.support.parallel import thread_count

    with ExitStack() as stack:
        if address.lower() == "local":
            cluster = LocalCluster(
                n_workers=thread_count(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even without a dashboard it opens an HTTP port, and 8787 may be taken.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
            stack.enter_context(Client(stack.enter_context(cluster)))
        else:
            try:
                client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {address!r}: {error}. Give the address that "
                    "`dask scheduler` printed, or use --scheduler local."
                ) from None
            if not client.nthreads():
                logger.info("The scheduler has no workers yet. Waiting for one; Ctrl-C stops.")
                client.wait_for_workers(1)
        yield
