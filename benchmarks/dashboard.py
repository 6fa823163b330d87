"""The served dashboard in Chromium, at the paper's size: `python -m benchmarks.dashboard`.

Times run from the key press to the repainted map. The server and the browser share this machine.
"""

import math
import statistics
import time
from contextlib import ExitStack

from playwright.sync_api import Browser
from scripts.driving.browser import chromium, image_of, visitor
from scripts.driving.servers import serving
from scripts.driving.visiting import change, open_dashboard, peak_of, set_field, wait_until_done

from conebin.serving.form import FIELDS

BETAS = (0.5, 0.0, 0.2, 0.0, 0.8, 0.0, 0.1)
SOURCES = ((-20, 0), (-10, 15), (0, -12), (10, 5), (20, -20))
EVENTS = FIELDS["events"].default

# Notes when Enter is pressed, and when the frame after the next new MAP image has been painted.
STOPWATCH = """() => {
  window.stopwatch = {}
  addEventListener("keydown", (event) => (stopwatch.start = event.timeStamp), {capture: true})
  const before = String(shown("map"))
  const check = () => {
    if (String(shown("map")) == before) return setTimeout(check, 10)
    requestAnimationFrame(() => setTimeout(() => (stopwatch.end = performance.now())))
  }
  check()
}"""


def redraws(browser: Browser, url: str) -> list[float]:
    seconds = []
    with visitor(browser) as page:
        open_dashboard(page, url)
        for beta in BETAS:
            page.evaluate(STOPWATCH)
            set_field(page, "beta", beta)
            lapse = page.wait_for_function("stopwatch.end - stopwatch.start", polling=200)
            seconds.append(lapse.json_value() / 1000)
            wait_until_done(page)
    return seconds


def crowd(browser: Browser, url: str, sources: tuple[tuple[int, int], ...]) -> tuple[float, float]:
    """Visitors who each simulate a source at once: the time for all, and the worst miss in °."""
    with ExitStack() as stack:
        pages = [stack.enter_context(visitor(browser)) for _ in sources]
        for page in pages:
            open_dashboard(page, url)
        start = time.perf_counter()
        with ExitStack() as changes:
            for page, source in zip(pages, sources, strict=True):
                changes.enter_context(change(page, "mle"))
                set_field(page, "sky", "point {},{}".format(*source))
        seconds = time.perf_counter() - start
        assert len({tuple(image_of(page, "mle")) for page in pages}) == len(pages)
        return seconds, max(map(math.dist, map(peak_of, pages), sources))


def main() -> None:
    with serving() as url, chromium() as browser:
        seconds = redraws(browser, url)
        print(
            f"β changed to MAP redrawn, {EVENTS:,} events on 47 × 47 pixels: median "
            f"{statistics.median(seconds):.2f} s, from {min(seconds):.2f} to {max(seconds):.2f} s"
        )
        print("visitors  new sky to all results (s)  against one  worst peak from own source (°)")
        results = {count: crowd(browser, url, SOURCES[:count]) for count in (1, len(SOURCES))}
        for count, (lapse, miss) in results.items():
            print(f"{count:8}  {lapse:26.1f}  {lapse / results[1][0]:10.1f}×  {miss:30.2f}")


if __name__ == "__main__":
    main()
