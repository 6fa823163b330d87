"""Remake the pictures of the dashboard in docs/images: `python -m scripts.screenshot`."""

from pathlib import Path

from playwright.sync_api import Page
from scripts.driving.browser import chromium, visitor, wait_for_maps
from scripts.driving.servers import serving
from scripts.driving.visiting import change, open_dashboard, press, set_field

FOLDER = Path(__file__).parents[1] / "docs" / "images"
SCREEN = {"width": 1400, "height": 1200}
SKY = "point 0,0; point 8,0; point -14,12,0.6"


def capture(page: Page, name: str) -> None:
    page.mouse.move(0, 0)
    page.wait_for_function("Bokeh.documents[0].is_idle")
    page.wait_for_timeout(2000)  # Bokeh tells of no moment when its layout has settled.
    page.screenshot(path=FOLDER / name)
    print(FOLDER / name)


def main() -> None:
    with serving() as url, chromium() as browser, visitor(browser, SCREEN) as page:
        open_dashboard(page, url)  # A server's first run also loads the kernels.
        with change(page, "mle"):
            set_field(page, "sky", SKY)
        page.locator(".sky input").blur()
        wait_for_maps(page, ["significance"])
        capture(page, "dashboard.png")
        press(page, "Events")
        page.wait_for_function("titles().includes('Spectrum')", polling=200)
        capture(page, "events.png")


if __name__ == "__main__":
    main()
