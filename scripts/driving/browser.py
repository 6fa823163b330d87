"""Real Chromium for the tests, the benchmark and the screenshot, and ways to read what it drew."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright
from scripts.find_browser import REMEDY, find_browser

PATIENCE_MS = 180_000
_POLL_MS = 50
LAPTOP = {"width": 1440, "height": 900}
PHONE = {"width": 390, "height": 844}
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

# Scripts in the page find Bokeh's models by name, and the views that draw them.
HELPERS = """
window.models = () => (window.Bokeh?.documents ?? []).flatMap((doc) => [...doc.all_models])
window.model = (name) => models().findLast((found) => found.name == name)
// From the roots, since a document's own list keeps replaced models for half a minute.
window.titles = () => Bokeh.documents.flatMap((doc) => doc.roots())
  .flatMap((root) => [...root.references()])
  .filter((found) => found.type == "Title").map(({text}) => text)
window.viewOf = (name) => model(name) && Bokeh.index.find_one(model(name))
window.shown = (method) => model(`map ${method}`)?.renderers[0].data_source.data.value[0]
window.screenPoint = (name, x, y) => {
  const view = viewOf(name), box = view.canvas_view.el.getBoundingClientRect()
  return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}
// How bright the canvas is at a data point, from 0 at the foot of viridis to 1 at its top.
// The median over a small square sees past the lines that are drawn over the image.
window.brightness = (name, x, y) => {
  const view = viewOf(name), canvas = view.canvas_view.primary.canvas
  const at = [view.frame.x_scale.compute(x), view.frame.y_scale.compute(y)]
  const corner = at.map((value) => value * devicePixelRatio - 3)
  const square = canvas.getContext("2d").getImageData(...corner, 7, 7).data
  const median = (channel) => square.filter((_, index) => index % 4 == channel).sort()[24]
  return median(3) == 0 || median(2) > 200 ? NaN : median(1) / 231
}
"""


@contextmanager
def chromium():
    executable = find_browser()
    if executable is None:
        raise RuntimeError(REMEDY)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visitor(browser, viewport=LAPTOP, **options):
    """A page with cookies of its own. Console errors and requests beyond loopback fail it."""
    context = browser.new_context(viewport=viewport, **options)
    context.set_default_timeout(PATIENCE_MS)
    context.add_init_script(HELPERS)
    faults = []

    def fail(fault):
        faults.append(fault[:600])
        page.close()  # so that a wait ends now, and not when patience does

    def hear(message):
        if message.type == "error":
            fail(f"{message.text[:400]} at {message.location['url']}")

    context.route(_is_elsewhere, lambda route: fail(f"request to {route.request.url}"))
    page = context.new_page()
    page.on("console", hear)
    page.on("pageerror", lambda error: fail(error.stack or str(error)))
    try:
        yield page
    except Exception as error:
        said = [] if faults else page.locator("[role=status], [role=alert]").all_inner_texts()
        error.add_note(f"The browser reported {faults}, and the page said {said}.")
        raise
    finally:
        context.close()
    assert not faults, faults


def _is_elsewhere(url):
    return urlsplit(url).hostname not in (None, "127.0.0.1", "localhost")


def wait_for_maps(page, methods=("mle", "map", "back-projection")):
    """Wait until each method has an image with something in it, painted on its canvas."""
    page.wait_for_function(
        """(methods) => methods.every((method) => shown(method)?.some((value) => value > 0)
            && viewOf(`map ${method}`)?.has_finished())""",
        arg=list(methods),
        polling=_POLL_MS,
    )


def image_of(page, method):
    return page.evaluate("(method) => Array.from(shown(method))", method)


def click_map(page, method, x, y):
    page.mouse.click(*screen_point(page, method, x, y))


def drag_on_map(page, method, start, end):
    page.mouse.move(*screen_point(page, method, *start))
    page.mouse.down()
    page.mouse.move(*screen_point(page, method, *end), steps=3)
    page.mouse.up()


def screen_point(page, method, x, y):
    return page.evaluate("(place) => screenPoint(...place)", [f"map {method}", x, y])


def wait_for_brightness(page, method, x, y, low, high):
    """Wait until the colour painted at a data point is between two heights on the colour bar."""
    page.wait_for_function(
        "([place, low, high]) => low <= brightness(...place) && brightness(...place) <= high",
        arg=[[f"map {method}", x, y], low, high],
        polling=_POLL_MS,
    )
