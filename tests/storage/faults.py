"""Run a function in a real process that fails just before its n-th change to a folder."""

import errno
import functools
import multiprocessing
import os
import signal
import sys
from itertools import count

import dask
import pytest

FINISHED, INTERRUPTED, DISK_FULL = 0, 130, 28

_needs_fork = pytest.mark.skipif(
    "forkserver" not in multiprocessing.get_all_start_methods(),
    reason="hundreds of processes start quickly only by forking",
)


def in_own_process(test):
    """Run the test in a new process without threads, from which it is safe to `start` others."""

    @functools.wraps(test)
    def run(**arguments):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(
            ["pytest", "dask.array", "conebin.storage.coding", "conebin.responses.cube.build"]
        )
        process = context.Process(target=_unthreaded, args=(run, arguments))
        process.start()
        assert exit_code(process) == 0, "the failure is in the captured stderr"

    return _needs_fork(run)


def _unthreaded(test, arguments):
    os.environ["CONEBIN_THREADS"] = "1"
    with dask.config.set(scheduler="synchronous"):
        test.__wrapped__(**arguments)


def start(function, *args):
    """A fork, which starts at once and inherits the loaded kernels."""
    process = multiprocessing.get_context("fork").Process(target=function, args=args)
    process.start()
    return process


def exit_code(process):
    process.join(240)
    if process.is_alive():
        process.kill()
        pytest.fail("the process hangs")
    return process.exitcode


def run_with_fault(fault, moment, folder, function, *args):
    """The exit code; FINISHED if the function ended before the moment came."""
    return exit_code(start(_victim, fault, moment, str(folder), function, args))


def _victim(fault, moment, folder, function, args):
    moments, struck = count(), []

    def before_each_change(event, details):
        if _is_change(event, details, folder):
            now = next(moments)
            # A disk that is full stays full, but things can still be removed from it.
            if fault == "full disk" and now >= moment and event in ("open", "os.mkdir"):
                struck.append(now)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if fault != "full disk" and now == moment:
                struck.append(now)
                signal.raise_signal(signal.SIGKILL if fault == "kill" else signal.SIGINT)

    # A test run in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.addaudithook(before_each_change)
    try:
        function(*args)
    except KeyboardInterrupt:
        os._exit(INTERRUPTED)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        os._exit(DISK_FULL)
    os._exit(DISK_FULL if struck else FINISHED)


def _is_change(event, details, folder):
    if event == "open":
        return str(details[0]).startswith(folder) and bool(details[2] & (os.O_WRONLY | os.O_RDWR))
    if event in ("os.mkdir", "os.rename"):
        return str(details[0]).startswith(folder)
    return event in ("os.remove", "os.rmdir")  # Their paths may be relative to a descriptor.
