"""Where work runs: kernels on this process's threads, blocks on Dask."""

import asyncio
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from conebin.support.errors import InputError
from conebin.support.progress import Advance, silenced, track

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Returned = TypeVar("Returned")

_this_thread = threading.local()


def thread_count() -> int:
    """Threads that a kernel may use: one inside a task, whose siblings have the other cores."""
    if getattr(_this_thread, "in_task", False) or _on_dask_worker():
        return 1
    return _usable_cores()


def thread_map(function: Callable[[Item], Returned], items: Iterable[Item]) -> list[Returned]:
    """`function` of each item, in order, on this process's threads. It must release the GIL."""
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]

    results: list[Any] = [None] * len(items)
    turns = count()

    def take_turns() -> None:
        with _as_task():
            try:
                while (turn := next(turns)) < len(items):
                    results[turn] = function(items[turn])
            except BaseException:
                while next(turns) < len(items):  # leave the other threads nothing to start
                    pass
                raise

    # The caller works too, so a pool that is busy with other callers delays nobody.
    helpers = [_pool(os.getpid()).submit(take_turns) for _ in range(threads - 1)]
    try:
        take_turns()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


def active_client() -> "Client | None":
    """The Dask client that work should go to, if the user has opened one."""
    if "distributed" not in sys.modules or _on_dask_worker():
        return None
    try:
        return sys.modules["distributed"].default_client()
    except (ValueError, AttributeError):  # none is open, or another thread is still importing
        return None


@contextmanager
def reporting_closed_client(client: "Client | None" = None) -> Iterator[None]:
    """One clear error if `client`, by default the active one, closes within the block or function.

    Dask raises errors of many kinds then, depending on the call that it was in.
    """
    client = client or active_client()
    try:
        yield
    except (Exception, asyncio.CancelledError):
        if client is None or client.status == "running":
            raise
        raise InputError(
            "The Dask client closed, or lost its scheduler, before the work was done. "
            "Open a client and run this again; without one, it runs on this machine."
        ) from None


@reporting_closed_client()
def gather_array(array: Any) -> np.ndarray:
    """A Dask array in memory, without the second copy that `compute` makes of all its chunks."""
    import dask.threaded

    if isinstance(array, np.ndarray) or active_client() is not None:
        return np.asarray(array)
    whole = np.empty(array.shape, array.dtype)
    # Given a scheduler, Dask spares the slow import with which it looks for a client.
    array.store(whole, lock=False, scheduler=dask.threaded.get, num_workers=thread_count())
    return whole


def run_tasks(
    function: Callable[[Item], Returned], items: Iterable[Item], description: str
) -> list[Returned]:
    """`function` of each item, in order: on the active Dask client, else on local threads.

    A task may run twice when a worker dies, so `function` must be safe to repeat.
    """
    items = list(items)
    client = active_client()
    with track(description, total=len(items)) as advance, reporting_closed_client(client):
        if client is not None:
            return _run_on_cluster(client, function, items, advance)
        return _run_on_threads(function, items, advance)


def _run_on_cluster(
    client: "Client", function: Callable[[Item], Returned], items: list[Item], advance: Advance
) -> list[Returned]:
    from distributed import as_completed

    futures = client.map(_Task(function), [_Sealed(item) for item in items], pure=False)
    try:
        for future in as_completed(futures):
            if future.status == "error":
                future.result()
            advance(1)
        return client.gather(futures)
    finally:
        client.cancel(futures)


def _run_on_threads(
    function: Callable[[Item], Returned], items: list[Item], advance: Advance
) -> list[Returned]:
    import dask.threaded

    task = _Task(function)
    keys = [("block", index) for index in range(len(items))]
    graph = {key: (task, _Sealed(item)) for key, item in zip(keys, items, strict=True)}
    after_each_task = (None, None, None, lambda *_: advance(1), None)
    # Leaving the pool waits for running tasks, so none writes after an error or Ctrl-C.
    with ThreadPoolExecutor(thread_count()) as pool:
        try:
            return list(
                dask.threaded.get(graph, keys, pool=pool, chunksize=1, callbacks=[after_each_task])
            )
        finally:
            pool.shutdown(cancel_futures=True)


class _Sealed:
    """Keeps Dask from reading a tuple or a string among the items as part of its graph."""

    def __init__(self, item: Any) -> None:
        self.item = item


class _Task:
    """One call of `function`, on one core and with no progress bar of its own."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.__name__ = getattr(getattr(function, "func", function), "__name__", "block")

    def __call__(self, sealed: _Sealed) -> Any:
        with _as_task(), silenced():
            return self.function(sealed.item)


@contextmanager
def _as_task() -> Iterator[None]:
    before = getattr(_this_thread, "in_task", False)
    _this_thread.in_task = True
    try:
        yield
    finally:
        _this_thread.in_task = before


def _on_dask_worker() -> bool:
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state")


@cache
def _usable_cores() -> int:
    setting = os.environ.get("CONEBIN_THREADS")
    if not setting:
        from dask.system import CPU_COUNT  # allows for affinity and container quotas

        return int(CPU_COUNT)
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"CONEBIN_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
    return int(setting)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(_usable_cores(), thread_name_prefix="conebin")
