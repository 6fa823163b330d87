"""The served dashboard against the release's: `python -m benchmarks.dashboard`.

A time runs from the first Enter until the last page has painted all images and sources. Both
servers and Chromium share this machine. The versions take turns on the same skies.
"""

import math
import statistics
from contextlib import ExitStack

from benchmarks.release import release, work
from scripts.driving.browser import chromium, visitor
from scripts.driving.servers import serving
from scripts.driving.visiting import open_dashboard, peak_of

SOURCES = ((-20, 0), (-10, 15), (0, -12), (10, 5), (20, -20))
CROWDS = 2
BETAS = (0.5, 0.2, 0.8)

# Notes when Enter is pressed, and when the page is idle again after the next run's end. It
# only listens, since polling would take the processor from what is timed.
STOPWATCH = """() => {
  const now = () => performance.timeOrigin + performance.now()
  const {data} = models().find((found) => found.data?.report)
  const before = String(shown("map"))
  let start
  addEventListener("keydown", () => (start = now()), {capture: true, once: true})
  window.lapse = new Promise((resolve, reject) => data.properties.report.change.connect(() => {
    const {text, is_running} = data.report
    if (is_running) return
    const end = () => (String(shown("map")) == before ? reject(text) : resolve([start, now()]))
    requestAnimationFrame(() => requestAnimationFrame(() => requestIdleCallback(end)))
  }))
}"""


def timed(pages, field, values):
    """The seconds for each of these visitors to change a field at once."""
    for page, value in zip(pages, values, strict=True):
        page.evaluate(STOPWATCH)
        page.locator(f".{field} input").fill(str(value))
    for page in pages:
        page.keyboard.press("Enter")
    starts, ends = zip(*(page.evaluate("lapse") for page in pages), strict=True)
    return (max(ends) - min(starts)) / 1000


def new_skies(pages, sources):
    seconds = timed(pages, "sky", ["point {},{}".format(*source) for source in sources])
    for page, source in zip(pages, sources, strict=True):
        assert math.dist(peak_of(page), source) < 1, "each visitor must see their own source"
        assert page.get_by_role("table").filter(has_text="68% radius").is_visible()
    return seconds


def trials(pages):
    """Each row's title and one time for it. No page is given the sky that it has."""
    for source in SOURCES:
        yield "A new sky to all images and sources", new_skies(pages[:1], [source])
    for turn in range(CROWDS):
        yield "Five visitors at once", new_skies(pages, SOURCES[turn:] + SOURCES[:turn])
    for beta in BETAS:
        yield "A new β to MAP redrawn", timed(pages[:1], "beta", [beta])


def visitors(stack, browser, version):
    url = stack.enter_context(serving(env=version.environment()))
    pages = [stack.enter_context(visitor(browser)) for _ in SOURCES]
    for page in pages:
        open_dashboard(page, url)
    new_skies(pages[:1], [(5, 5)])  # Whatever a lone source compiles or imports is not timed.
    return pages


def main():
    rows = {}
    with chromium() as browser, ExitStack() as stack:
        sides = [trials(visitors(stack, browser, version)) for version in (release(), work())]
        for (title, before), (_, now) in zip(*sides, strict=True):
            rows.setdefault(title, []).append((before, now))
    print(f"{'147,515 events, 47 × 47 pixels; medians':42}release (s)  now (s)  quicker")
    for title, pairs in rows.items():
        before, now = map(statistics.median, zip(*pairs, strict=True))
        print(f"{title:42}{before:11.2f}{now:9.2f}{before / now:8.1f}×")


if __name__ == "__main__":
    main()
