"""Fill the cache with the reference camera's response, and compile the kernels."""

import tempfile
from pathlib import Path

import conebin as cb

events = cb.simulate("reference", cb.point(0, 0), events=2000)
cb.reconstruct(events, methods=["mle", "map", "smooth", "back-projection"])
with tempfile.TemporaryDirectory() as folder:
    for name in ("events.tra", "events.csv"):
        cb.save(events, Path(folder, name))
        images = cb.reconstruct(cb.read_events(Path(folder, name)), "cone")
    cb.save(images, Path(folder, "images.png"))  # matplotlib lists its fonts on first use
