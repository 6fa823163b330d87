"""What a command may do in a process of its own: start and end quickly, and fork for a second core.

Under a test runner or in a notebook the process is someone else's, and none of this happens.
"""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_YOUNG_COLLECTIONS_PER_FULL_ONE = 200

_is_ours = False


@contextmanager
def own_process() -> Iterator[None]:
    """For the whole of a command, before any numerical library is imported."""
    global _is_ours
    _is_ours = True
    status: list[object] = []
    # By default OpenBLAS's threads spin for milliseconds after each call, on the kernels' cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # The libraries bring a million objects that never die, and need not be walked over again.
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS_PER_FULL_ONE)

    @atexit.register  # So it runs after the handlers of all that the command imports.
    def leave_without_freeing_them() -> None:
        if status == [0]:
            with suppress(OSError, ValueError, AttributeError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)

    try:
        yield
    except SystemExit as end:
        status.append(end.code)
        raise
    finally:
        gc.freeze()


@contextmanager
def importing() -> Iterator[None]:
    """For a command's imports: without collecting garbage, of which they leave next to none."""
    if not _is_ours:
        yield
        return
    gc.disable()
    try:
        with suppress(ImportError, AttributeError):
            from xarray.namedarray import pycompat

            known: Any = pycompat._cached_duck_array_modules
            known.setdefault("dask", _DaskIfImported())
        yield
    finally:
        gc.freeze()
        gc.enable()


class _DaskIfImported:
    """xarray would import dask.array, which takes 0.1 s, to learn that no array is one of those."""

    @property
    def type(self) -> tuple[Any, ...]:
        array = getattr(sys.modules.get("dask.array.core"), "Array", None)
        return (array,) if array else ()

    def __getattr__(self, name: str) -> Any:
        from xarray.namedarray.pycompat import DuckArrayModule

        return getattr(DuckArrayModule("dask"), name)


def may_fork() -> bool:
    """Only Linux's libraries survive a fork, and only while no other thread holds a lock."""
    from conebin.support.parallel import thread_count

    is_safe = sys.platform == "linux" and threading.active_count() == 1
    return _is_ours and is_safe and thread_count() > 1


def fork(work: Callable[[], object]) -> Any:
    """Start a silent copy of this process, which ends with it; None if the system has no room.

    The copy's work must be such that the command does it too, if need be, and reports any fault.
    """
    import multiprocessing

    def silently() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        logging.disable()
        warnings.simplefilter("ignore")
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        work()

    copy = multiprocessing.get_context("fork").Process(target=silently, daemon=True)
    with suppress(OSError):
        copy.start()
        return copy
    return None
