"""The Measure tab, and the buttons that open it for a listed source."""

from collections.abc import Callable
from typing import Any

import panel as pn
import xarray as xr
from bokeh import models

from conebin.formats.findings import table_records
from conebin.grids.domain import grid_of
from conebin.serving import limits
from conebin.serving.analysis import Snapshot
from conebin.serving.parts import Text, column, plots_pane
from conebin.views import markup
from conebin.views.measurement.page import measurement_layout
from conebin.views.style import asset, stack

OnPick = Callable[[tuple[float, ...]], None]

_GUIDE = "One source's spectrum, light curve and polarisation: the brightest, unless you choose."
_SAVED = "These images were saved without their events, and only events can be measured."


class SourceButtons:
    """One for each listed source. `on_pick` is given its coordinates."""

    def __init__(self, on_pick: OnPick) -> None:
        self._on_pick = on_pick
        self._places: list[tuple[float, ...]] = []
        css = asset("widgets.css") + ":host .bk-btn-group { flex-wrap: wrap; }"
        sheet = models.InlineStyleSheet(css=css)
        self.model = models.RadioButtonGroup(margin=(4, 0), stylesheets=[sheet])
        self.model.on_change("active", self._pressed)

    def show(self, snapshot: Snapshot) -> None:
        images = snapshot.images
        names = grid_of(images).coordinate_names
        found = table_records(images, "source") if snapshot.commands else []
        self._places = [
            tuple(round(each[name], 3) for name in names) for each in found[: limits.MAX_LIST_ITEMS]
        ]
        self.model.labels = [f"Measure source {rank + 1}" for rank in range(len(self._places))]

    def _pressed(self, attr: str, old: int | None, index: int | None) -> None:
        if index is not None:
            self.model.active = None
            if index < len(self._places):
                self._on_pick(self._places[index])


class MeasureTab:
    def __init__(self, fields: Any, on_pick: OnPick) -> None:
        self._measurement: xr.Dataset | None = None
        self._sources, self._buttons = SourceButtons(on_pick), plots_pane()
        self._buttons.object = stack([self._sources.model])
        self._guide, self._fields, self._plots = Text(), fields, plots_pane()
        self.layout = column(self._guide, self._buttons, fields, self._plots)

    def show(self, snapshot: Snapshot) -> None:
        self._guide.write(markup.note(_GUIDE if snapshot.commands else _SAVED))
        self._fields.visible = bool(snapshot.commands)
        self._sources.show(snapshot)
        pn.io.push_notebook(self._buttons)
        found = snapshot.measurement
        self._plots.visible = found is not None
        if found is not None and found is not self._measurement:
            self._measurement, self._plots.object = found, measurement_layout(found)
