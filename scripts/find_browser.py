"""Find Chromium for the browser tests. `python -m scripts.find_browser` installs it if need be."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

NAMES = ("chromium", "chromium-browser", "google-chrome")
REMEDY = "Install Chromium, or set CONEBIN_BROWSER to its path."


def find_browser() -> str | None:
    """CONEBIN_BROWSER, or a Chromium on the PATH, or the one that Playwright has downloaded."""
    names = filter(None, (os.environ.get("CONEBIN_BROWSER"), *NAMES))
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        own = playwright.chromium.executable_path
    return own if Path(own).is_file() else None


def install_browser() -> None:
    """From the system's packages when that needs no password, otherwise through Playwright."""
    if shutil.which("apt-get") and os.geteuid() == 0:
        subprocess.run(["apt-get", "update", "-qq"])
        packages = ["--no-install-recommends", "chromium", "fonts-dejavu-core"]
        subprocess.run(["apt-get", "install", "-y", "-qq", *packages])
    if find_browser() is None:
        subprocess.run([sys.executable, "-m", "playwright", "install", "chromium"])


if __name__ == "__main__":
    if find_browser() is None:
        install_browser()
    print(find_browser() or f"No browser could be installed, so its tests cannot run. {REMEDY}")
