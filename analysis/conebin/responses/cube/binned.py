"""What the projections of a cube share, still or turning: its bins, and backgrounds on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conebin.events.select import within
from conebin.events.table import blocks, cone_axes, cone_cosines, drop, event_weights, is_lazy
from conebin.responses.components import Component, Template
from conebin.responses.cube import templates
from conebin.responses.cube.dataset import Layout
from conebin.responses.cube.histogram import BINNED, DROP_REASONS, event_bins
from conebin.responses.projection import Projection
from conebin.support.arrays import Index, Matrix
from conebin.support.errors import InputError
from conebin.support.words import counted


@dataclass(frozen=True, kw_only=True, eq=False)
class CubeProjection(Projection):
    layout: Layout
    occupied: Index
    """The flat data bin of each of the problem's rows."""

    def component(self, template: Template) -> Component:
        return Component(template.smooth[self.occupied], template=template)

    def flat_background(self, band: int) -> Component:
        even = np.ones(self.layout.binning.space.shape)
        return self.component(templates.known(band, even, len(self.windows)))

    def shuffled_background(self, band: int) -> Component:
        halves = self._count_halves([within(self.events, {"energy": self.windows[band]})])
        return self.component(templates.shuffled(halves, band, len(self.windows)))

    def measured_background(
        self, band: int, events: list[xr.Dataset], require: Callable[[float], None]
    ) -> Component:
        halves = self._count_halves(events)
        require(count := float(halves.sum()))
        return self.component(templates.measured(halves, band, len(self.windows), count))

    def _count_halves(self, parts: list[xr.Dataset]) -> Matrix:
        """Two random halves of the events in the data bins, as effective events."""
        space, random = self.layout.binning.space, np.random.default_rng(self.observation.seed)
        halves, squares = np.zeros(2 * space.bins), 0.0
        for block in (block for part in parts for block in blocks(part)):
            bins = space.locate(cone_axes(block), cone_cosines(block))
            weights, bins = event_weights(block)[bins >= 0], bins[bins >= 0]
            half = random.permutation(len(bins)) % 2
            halves += np.bincount(bins + half * space.bins, weights, len(halves))
            squares += float(weights @ weights)
        return halves.reshape(2, *space.shape) * (halves.sum() / (squares or 1))


def inside_bins(events: xr.Dataset, layout: Layout) -> xr.Dataset:
    binned = events[[name for name in BINNED if name in events]]
    if is_lazy(events):
        binned = binned.chunk().unify_chunks()
        template = xr.zeros_like(binned["e1"], np.uint8).drop_attrs()
        codes = xr.map_blocks(_drop_codes, binned, args=(layout,), template=template)
    else:
        codes = _drop_codes(binned, layout)
    in_order = [DROP_REASONS[-code] for code in range(1, len(DROP_REASONS) + 1)]
    events = drop(events, codes.data, in_order)
    if not events.sizes["event"]:
        reasons = counted(events.attrs["dropped"])
        raise InputError(
            f"No event falls in the response's data bins ({reasons}). The response is for a "
            "camera that looks along +z, with the scatterer on top. Use this camera's own "
            "response, or image without one with --response cone."
        )
    return events


def _drop_codes(events: xr.Dataset, layout: Layout) -> xr.DataArray:
    return xr.DataArray(np.maximum(-event_bins(events, layout), 0).astype(np.uint8), dims="event")
