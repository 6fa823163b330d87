"""Drives the dashboard as a visitor does."""

import re
from contextlib import contextmanager

from scripts.driving.browser import wait_for_maps

METHODS = ("mle", "map", "back-projection")


def open_dashboard(page, url, methods=METHODS):
    page.goto(url)
    wait_until_done(page, methods)


def wait_for_status(page, text):
    page.get_by_role("status").filter(has_text=text).wait_for()


def wait_until_done(page, methods=METHODS):
    status = page.get_by_role("status").filter(has_text=re.compile("^(Done in|Failed)"))
    assert "Done" in status.inner_text(), page.get_by_role("alert").all_inner_texts()
    wait_for_maps(page, methods)


@contextmanager
def change(page, method):
    """Wait, after the block, until the method's map shows another image and the run is over."""
    page.evaluate("(method) => { window.before = String(shown(method)) }", method)
    yield
    page.wait_for_function(
        "(method) => shown(method)?.some((value) => value > 0) && String(shown(method)) != before",
        arg=method,
        polling=20,
    )
    wait_until_done(page, [method])


def set_field(page, name, value):
    """Type into the control for the setting `name`."""
    field = page.locator(f".{name} input")
    field.fill(str(value))
    field.press("Enter")


def choose(page, name, label):
    page.locator(f".{name} select").select_option(label=label)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def upload(page, *files):
    page.get_by_label("Event files").set_input_files(files)


def download(page, name, folder):
    with page.expect_download() as started:
        press(page, name)
    started.value.save_as(folder / started.value.suggested_filename)
    return folder / name


def alert(page):
    return page.get_by_role("alert").first.inner_text()


def peak_of(page):
    """The first method's peak, from the table of methods."""
    row = page.get_by_role("table").filter(has_text="Positive pixels").get_by_role("row").nth(1)
    return tuple(map(float, row.get_by_role("cell").last.inner_text().replace("−", "-").split(",")))
