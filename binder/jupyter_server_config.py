"""Puts the dashboard at /conebin/ behind Jupyter's proxy, and in JupyterLab's launcher."""

import sys

c = get_config()  # noqa: F821, Jupyter defines it

c.ServerProxy.servers = {
    "conebin": {
        # It listens on loopback, and Jupyter checks who may pass, whatever the hub's name is.
        "command": [sys.executable, "-m", "conebin", "serve", "--port={port}", "--origin=*"],
        "timeout": 120,
        "launcher_entry": {"title": "conebin dashboard"},
    }
}
c.ServerApp.default_url = c.LabApp.default_url = "/lab/tree/notebooks"
