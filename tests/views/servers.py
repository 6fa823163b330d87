"""Starts `conebin serve` and JupyterLab on loopback, and drives the dashboard as a visitor does."""

import re
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from views.browser import PATIENCE_MS, wait_for_maps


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


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def wait_for_status(page, text):
    page.get_by_role("status").filter(has_text=text).wait_for()


def open_dashboard(page, url, methods=("mle", "map", "back-projection")):
    page.goto(url)
    wait_until_done(page, methods)


def wait_until_done(page, methods=("mle", "map", "back-projection")):
    status = page.get_by_role("status").filter(has_text=re.compile("^(Done in|Failed)"))
    assert "Done" in status.inner_text(), page.get_by_role("alert").all_inner_texts()
    wait_for_maps(page, methods)


def set_field(page, name, value):
    """Type into the control for the setting `name`."""
    field = page.locator(f".{name} input")
    field.fill(str(value))
    field.press("Enter")


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def upload(page, *files):
    page.get_by_label("Event files").set_input_files(files)
