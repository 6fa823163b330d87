"""A real JupyterLab with Binder's configuration: `compare`, `dashboard` and the proxied page."""

import json
import os
import re
import secrets
import shutil
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from scripts.driving.browser import click_map, image_of, wait_for_brightness, wait_for_maps
from scripts.driving.servers import free_port, running, wait_until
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

pytestmark = pytest.mark.xdist_group("jupyter")

BINDER = Path(__file__).parents[2] / "binder"
TOKEN = secrets.token_hex()
CELLS = {
    "compare": 'import conebin as cb\ncb.compare(cb.load("images.zarr"))',
    "dashboard": 'import conebin as cb\ncb.dashboard("run.csv")',
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    cb.save(made_up_images(), home / "images.zarr")
    cb.save(cb.simulate("reference", cb.point(-6, 4), events=1500, seed=2), home / "run.csv")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    for name, source in CELLS.items():
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
        notebook.metadata.update(kernel)
        nbformat.write(notebook, home / f"{name}.ipynb")
    return home


@pytest.fixture(scope="module")
def lab(home, tmp_path_factory):
    """Its address, under a prefix as on a hub."""
    config = tmp_path_factory.mktemp("jupyter")
    shutil.copy(BINDER / "jupyter_server_config.py", config)
    offline = {
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    }
    (config / "jupyter_lab_config.json").write_text(json.dumps({"LabApp": offline}))
    notices = config / "lab" / "user-settings" / "@jupyterlab" / "apputils-extension"
    notices.mkdir(parents=True)
    (notices / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    folders = {f"JUPYTER_{kind}_DIR": str(config) for kind in ("CONFIG", "DATA", "RUNTIME")}
    folders["IPYTHONDIR"] = str(config)
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += [f"--port={free_port()}", "--ServerApp.base_url=/user/me/"]
    environment = os.environ | folders | {"JUPYTER_TOKEN": TOKEN}
    address = r"http://127\.0\.0\.1:\d+/user/me/"
    with running(command, address, cwd=home, env=environment) as (url, _):
        yield url


def run_notebook(page, lab, name):
    page.goto(f"{lab}lab/workspaces/{name}/tree/{name}.ipynb?token={TOKEN}")
    page.get_by_text("(ipykernel) | Idle").wait_for()

    def has_started():  # JupyterLab ignores the key until its session is ready.
        page.locator(".jp-Cell .cm-content").press("Control+Enter")
        page.wait_for_timeout(1000)
        return re.search(r"[*\d]", page.locator(".jp-InputPrompt").inner_text())

    wait_until(has_started)


def test_compare_draws_in_a_notebook(page, lab):
    run_notebook(page, lab, "compare")
    frame = page.locator("iframe[title=Comparison]").element_handle().content_frame()
    wait_for_maps(frame)
    wait_for_brightness(frame, "back-projection", 9, -4.5, 0.9, 1.01)
    press(frame, "Log")
    wait_for_brightness(frame, "back-projection", 8.9, -23.6, 0.55, 0.75)
    frame.wait_for_function("innerHeight >= document.body.scrollHeight")


def test_the_dashboard_reruns_in_a_notebook(page, lab, tmp_path):
    run_notebook(page, lab, "dashboard")
    wait_until_done(page)
    assert peak_of(page) == pytest.approx((-6, 4), abs=0.7)
    press(page, "Settings")
    with change(page, "map"):
        set_field(page, "beta", 1)
    press(page, "Download")
    assert "--beta 1" in download(page, "reproduce.sh", tmp_path).read_text()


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
