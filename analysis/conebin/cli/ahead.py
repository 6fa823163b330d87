"""Work that a run will need later, done meanwhile on another core: compiling, and the page."""

from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection

import numpy as np
import xarray as xr

from conebin.cli.process import fork, importing, may_fork

_LARGEST_SENT = 20_000_000
"""Bytes of images. A second copy of more would cost more memory than its time is worth."""


def compile_solvers() -> None:
    """And back-projection."""
    from conebin.estimation import quadratic
    from conebin.events.arm_profile import ArmProfile
    from conebin.imaging.solve import load_kernels
    from conebin.responses.cone.cones import Cones
    from conebin.responses.cone.kernels import Points
    from conebin.responses.cone.tiles import Tiles
    from conebin.support.compiling import is_cached

    def solve_toys() -> None:
        load_kernels()
        cone = Cones(np.eye(1, 3), np.ones(1), np.ones(1))
        Tiles(Points(np.eye(1, 4)), ArmProfile(5)).sums(cone, cone.weights)

    if may_fork() and not is_cached(quadratic._search):
        fork(solve_toys)


def compile_response_building() -> None:
    """For the reference camera."""
    from conebin.cameras.load import load_camera
    from conebin.grids.binning import load_binning
    from conebin.simulation import histories, weighted
    from conebin.support.compiling import is_cached

    def throw_a_few_photons() -> None:
        camera, line, pixels = load_camera("reference"), 500.0, np.arange(1)
        windows, stream = np.array([camera.energy_window(line)]), np.random.SeedSequence(0)
        weighted.tally_pixels(camera, line, windows, load_binning("paper"), pixels, 200, stream)

    if may_fork() and not is_cached(histories._throw):
        fork(throw_a_few_photons)


class PageMaker:
    """Another process, which imports Bokeh and lays out the page while the images are fitted.

    Make it before importing the pipeline, which leaves a core idle.
    """

    def __init__(self) -> None:
        self._pipe = None
        if may_fork():
            ours, theirs = Pipe()
            with theirs:
                self._pipe = ours if fork(lambda: _make_page(theirs, ours)) else None

    def __bool__(self) -> bool:
        return self._pipe is not None

    def send(self, images: xr.Dataset, methods: tuple[str, ...], heading: str | None) -> None:
        """Images that lack some of their `methods` so far, or with a `heading` the final ones."""
        if self._pipe is None:
            return
        with suppress(OSError):
            if images.nbytes <= _LARGEST_SENT:
                self._pipe.send((images, methods, heading))
                return
        self._pipe.close()
        self._pipe = None

    def html(self) -> bytes | None:
        """Of the final images; None if the caller must make the page."""
        if self._pipe is not None:
            with suppress(EOFError, OSError), self._pipe:
                return self._pipe.recv_bytes()
        return None


def _make_page(pipe: Connection, other_end: Connection) -> None:
    other_end.close()  # Or this process would not hear that the command has gone.
    with importing():
        from conebin.grids.regrid import on_whole_grid
        from conebin.views.page import Page

    page = None
    while True:
        images, methods, heading = pipe.recv()
        images = on_whole_grid(images)
        if page is None or not page.update(images):
            page = Page(images, methods)
        # Bokeh makes each default on first use, so a draft halves the time of the final text.
        html = page.html(heading or "")
        if heading is not None:
            pipe.send_bytes(html.encode())
            return
