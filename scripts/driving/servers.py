"""Starts `conebin serve` and other servers on loopback."""

import re
import socket
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from scripts.driving.browser import PATIENCE_MS


@contextmanager
def running(command, url_pattern, **options):
    """Run a server until the block ends. Yields the URL it prints, and a reader of its log."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, **options)
        read_log = Path(log.name).read_text
        try:
            found = wait_until(lambda: re.search(url_pattern, read_log()) or process.poll())
            assert isinstance(found, re.Match), read_log()
            yield found[0], read_log
        finally:
            family = [process, *process.children(recursive=True)] if process.poll() is None else []
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            process.wait()


@contextmanager
def serving(*arguments, **options):
    """The URL of `conebin serve ARGUMENTS`. A traceback in its log fails the block."""
    command = [sys.executable, "-m", "conebin", "serve", "--port=0", *arguments]
    with running(command, r"http://127\.0\.0\.1:\d+/", **options) as (url, read_log):
        try:
            yield url
        finally:
            assert "Traceback" not in read_log(), read_log()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result
