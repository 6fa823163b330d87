"""Starts JupyterLab on loopback, and works its notebooks as a reader does."""

import json
import re
import secrets
from contextlib import contextmanager

from scripts.driving.servers import free_port, running, wait_until

TOKEN = secrets.token_hex()
_OFFLINE = {
    "news_url": None,
    "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    "extension_manager": "readonly",
}


@contextmanager
def jupyterlab(command, config, environment, cwd):
    """The address of `command`, under a prefix as on a hub. It keeps its files in `config`."""
    (config / "jupyter_lab_config.json").write_text(json.dumps({"LabApp": _OFFLINE}))
    settings = config / "lab" / "user-settings" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True, exist_ok=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    # The theme then follows the browser's colour scheme.
    (settings / "themes.jupyterlab-settings").write_text('{"adaptive-theme": true}')
    own = {f"JUPYTER_{kind}_DIR": str(config) for kind in ("CONFIG", "DATA", "RUNTIME")}
    own |= {"IPYTHONDIR": str(config), "JUPYTER_TOKEN": TOKEN}
    command = [*command, "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={free_port()}"]
    command += ["--ServerApp.base_url=/user/me/", "--LabApp.expose_app_in_browser=True"]
    address = r"http://127\.0\.0\.1:\d+/user/me/"
    with running(command, address, cwd=cwd, env=environment | own) as (url, _):
        yield url


def open_notebook(page, lab, name):
    """In a workspace of its own, so that no other notebook is open."""
    page.goto(f"{lab}lab/workspaces/{name.replace('/', '-')}/tree/{name}.ipynb?token={TOKEN}")
    page.locator(".jp-Notebook .jp-Cell").first.wait_for()


def run_notebook(page, lab, name):
    """Open it, and start all its cells."""
    open_notebook(page, lab, name)
    page.get_by_text("(ipykernel) | Idle").wait_for()

    def has_started():  # JupyterLab ignores the command until its session is ready.
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        page.wait_for_timeout(1000)
        return re.search(r"[*\d]", "".join(page.locator(".jp-InputPrompt").all_inner_texts()))

    wait_until(has_started)


def finished_cells(page):
    """The code cells of the open notebook as they would be saved, once all have run."""
    return page.wait_for_function(
        """() => {
          const cells = jupyterapp.shell.currentWidget.model.toJSON().cells
            .filter((cell) => cell.cell_type == "code" && cell.source.length)
          const failed = (cell) => cell.outputs.some((output) => output.output_type == "error")
          return (cells.some(failed) || cells.every((cell) => cell.execution_count)) && cells
        }""",
        polling=500,
    ).json_value()
