"""One real JupyterLab, started as `make lab` starts it, with Binder's proxy and a dark theme."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from scripts.driving.browser import click_map, image_of, visitor, wait_for_brightness, wait_for_maps
from scripts.driving.lab import TOKEN, finished_cells, jupyterlab, open_notebook, run_notebook
from scripts.driving.legibility import faint_texts
from scripts.driving.visiting import (
    alert,
    change,
    download,
    peak_of,
    press,
    set_field,
    upload,
    wait_for_status,
    wait_until_done,
)

import conebin as cb
from views.made_up import made_up_images

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("jupyter")]

ROOT = Path(__file__).parents[2]
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
TALL = {"width": 1440, "height": 3600}  # JupyterLab draws only the cells that are in sight.
CELLS = {
    "progress": """
import time
from conebin.support.progress import track
with track("Waiting", total=2) as advance:
    time.sleep(0.6)
    advance()
""",
    "warning": """
import conebin as cb
from conebin.support.errors import warn
images = cb.load("images.zarr")
warn("Look <b>twice</b>.")
""",
    "compare": "cb.compare(images)",
    "plot": "cb.plot(images)",
    "layout": "import panel as pn\npn.extension(inline=True)\npn.Column(cb.compare(images))",
    "dashboard": 'cb.dashboard("run.csv")',
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    for folder in ("notebooks", "docs"):
        shutil.copytree(ROOT / folder, home / folder)
    cb.save(made_up_images(), home / "images.zarr")
    cb.save(cb.simulate("reference", cb.point(-6, 4), events=600, seed=2), home / "run.csv")
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS.values()]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=KERNEL), home / "views.ipynb")
    return home


@pytest.fixture(scope="module")
def lab(home, tmp_path_factory):
    config = tmp_path_factory.mktemp("jupyter")
    shutil.copy(ROOT / "binder" / "jupyter_server_config.py", config)
    (arguments,) = re.findall(r"/jupyter lab(.*)", (ROOT / "Makefile").read_text())
    command = [sys.executable, "-m", "jupyterlab", *arguments.split()]
    with jupyterlab(command, config, os.environ, home) as url:
        yield url


@pytest.fixture(scope="module")
def notebook(browser, lab):
    """The page of the notebook of `CELLS`, once they have run."""
    with visitor(browser, TALL, color_scheme="dark") as page:
        run_notebook(page, lab, "views")
        outputs = [output for cell in finished_cells(page) for output in cell["outputs"]]
        assert [each["evalue"] for each in outputs if "evalue" in each] == []
        assert page.locator("body").get_attribute("data-jp-theme-light") == "false"
        yield page


def output_of(page, name):
    cell = page.locator(".jp-CodeCell").nth(list(CELLS).index(name))
    cell.scroll_into_view_if_needed()
    return cell.locator(".jp-OutputArea")


def test_progress_and_warnings_are_not_shown_as_errors(notebook):
    (stream,) = finished_cells(notebook)[0]["outputs"]
    assert stream["name"] == "stdout"
    note = output_of(notebook, "warning").locator(".conebin-warning")
    assert note.inner_text() == "Look <b>twice</b>."
    assert faint_texts(note) == []
    assert notebook.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0


def test_compare_draws_in_a_notebook(notebook):
    output = output_of(notebook, "compare")
    frame = output.locator("iframe[title=Comparison]").element_handle().content_frame()
    wait_for_maps(frame)
    wait_for_brightness(frame, "back-projection", 9, -4.5, 0.9, 1.01)
    press(frame, "Log")
    wait_for_brightness(frame, "back-projection", 8.9, -23.6, 0.55, 0.75)
    frame.wait_for_function("innerHeight >= document.body.scrollHeight")
    assert not output.get_by_alt_text("Still picture").is_visible()


def test_plots_draw_and_a_comparison_in_a_panel_layout_is_legible_in_the_dark(notebook):
    output_of(notebook, "plot").locator("canvas").first.wait_for()
    output = output_of(notebook, "layout")
    output.get_by_text("Events used").wait_for()
    assert faint_texts(output) == []


def test_the_dashboard_reruns_and_is_legible_in_the_dark(notebook, tmp_path):
    output = output_of(notebook, "dashboard")
    wait_until_done(notebook)
    assert peak_of(output) == pytest.approx((-6, 4), abs=0.7)
    press(output, "Settings")
    with change(notebook, "map"):
        set_field(output, "beta", 1)
    faint = faint_texts(output)
    press(output, "Download")
    assert "--beta 1" in download(notebook, "reproduce.sh", tmp_path).read_text()
    assert faint + faint_texts(output) == []


def test_a_notebook_that_is_not_trusted_shows_still_pictures(notebook, browser, lab, home):
    saved = {"cells": finished_cells(notebook), "metadata": {}, "nbformat": 4, "nbformat_minor": 5}
    for cell in saved["cells"]:
        cell["metadata"] = {}
    (home / "received.ipynb").write_text(json.dumps(saved | {"metadata": KERNEL}))
    with visitor(browser, TALL) as page:
        open_notebook(page, lab, "received")
        for name in ("compare", "plot"):
            picture = output_of(page, name).get_by_alt_text("Still picture")
            picture.wait_for()
            assert picture.evaluate("(it) => it.decode().then(() => it.naturalWidth)") > 700
        output_of(page, "dashboard").get_by_text("Run this cell").wait_for()
        assert page.locator(".jp-OutputArea :is(iframe, canvas)").count() == 0


def test_after_a_reload_the_dashboard_says_to_rerun_its_cell(notebook):
    notebook.evaluate("jupyterapp.commands.execute('docmanager:save').then(() => true)")
    notebook.reload()
    output_of(notebook, "dashboard").get_by_text("rerun the cell").wait_for()


def test_a_tutorials_link_opens_the_manual(page, lab):
    open_notebook(page, lab, "notebooks/3-your-camera")
    page.get_by_role("link", name="The manual").click()
    page.locator(".jp-MarkdownViewer").get_by_role("heading", name="Cameras").first.wait_for()


def test_the_dashboard_works_behind_jupyters_proxy(page, lab, home, tmp_path):
    page.goto(f"{lab}conebin/")
    assert "/login" in page.url

    page.goto(f"{lab}conebin/?source=upload&response=cone&token={TOKEN}")
    wait_for_status(page, "Choose an event file")
    cb.save(cb.load(home / "run.csv"), tmp_path / "run.tra")
    upload(page, tmp_path / "run.tra")
    wait_until_done(page)
    assert peak_of(page) == pytest.approx((-6, 4), abs=0.7)
    with change(page, "map"):
        set_field(page, "beta", 1)
    click_map(page, "mle", 5, 5)
    page.wait_for_url("**/user/me/conebin/?*cursor=*")

    (tmp_path / "broken.tra").write_bytes(b"\x1f\x8b not gzip after all")
    upload(page, tmp_path / "broken.tra")
    assert "broken.tra" in alert(page)
    on_screen = image_of(page, "map")
    press(page, "Download")
    saved = cb.load(download(page, "images.nc", tmp_path))["intensity"].loc["map"]
    np.testing.assert_allclose(on_screen, saved.T.values.ravel(), atol=1e-3)
