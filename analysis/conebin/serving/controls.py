"""The settings panel: one widget for each field of Settings."""

from collections.abc import Callable
from typing import Any

import panel as pn
from panel import widgets

from conebin.imaging.solve import METHODS
from conebin.inference.background import KINDS
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue
from conebin.serving.parts import Text, column, pair, styled
from conebin.serving.plan import UPLOADED
from conebin.serving.settings import Settings, checked_settings
from conebin.serving.skies import PRESETS
from conebin.serving.upload import Upload
from conebin.views import markup
from conebin.views.style import METHODS as METHOD_STYLES
from conebin.views.style import method_title

_OWN_SKY = "Your own"


class Controls:
    """Calls `on_change` once for each change that a visitor makes."""

    def __init__(
        self,
        catalogue: Catalogue,
        settings: Settings,
        on_change: Callable[[], None],
        on_error: Callable[[str], None],
    ) -> None:
        self._catalogue, self._on_change = catalogue, on_change
        self._is_updating = False
        self.complaints: list[str] = []
        """Which of the first settings had to be left at their defaults."""
        self._fields = _fields(catalogue)
        for name, widget in self._fields.items():
            widget.css_classes = [name]
            value = getattr(settings, name)
            if isinstance(widget, widgets.Select | widgets.RadioButtonGroup):
                widget.value = value if value in widget.values else widget.values[0]
                if value and widget.value != value:
                    self.complaints.append(f"The link's {name}, {value!r}, is not served here.")
            else:
                widget.value = list(value) if isinstance(value, tuple) else value
            widget.param.watch(self._changed, "value")
        self._preset = styled(widgets.Select, label="Experiment", options=[*PRESETS, _OWN_SKY])
        self._preset.param.watch(self._apply_preset, "value")
        self._more = styled(widgets.Toggle, label="More settings", margin=(12, 0, 4, 0))
        self._more.param.watch(lambda _: self._show_what_applies(), "value")
        options: dict[str, Any] = {"on_arrival": on_change, "on_error": on_error}
        megabytes = limits.MAX_UPLOAD_BYTES // 10**6
        self.uploads = (
            Upload(label=f"Event files, up to {megabytes} MB", multiple=True, **options),
            Upload(label="Orientation (.ori), if any", **options),
            Upload(label="Off-source events", **options),
        )
        """The events, their orientation, and off-source events."""
        self.layout = self._arrange()
        self._show_what_applies()

    def settings(self) -> Settings:
        """A field that was cleared has its default."""
        values = {name: widget.value for name, widget in self._fields.items()}
        return checked_settings(
            {name: value for name, value in values.items() if value is not None}
        )

    def _arrange(self) -> list[pn.Column]:
        field, (events, orientation, off_source) = self._fields, self.uploads
        self._simulation = column(self._preset, field["sky"], field["events"])
        self._saved = Text(markup.note("These images are shown as they were saved."))
        self._reading = _section(
            "Reading a table", field["columns"], pair(field["length_unit"], field["energy_unit"])
        )
        data = _section(
            "Data",
            field["source"],
            self._simulation,
            field["file"],
            self._saved,
            events,
            field["orientation"],
            orientation,
        )
        self._imaging = _section(
            "Imaging",
            field["methods"],
            field["beta"],
            pair(field["energy_low"], field["energy_high"]),
            field["first"],
            pair(field["response"], field["background"]),
            off_source,
            self._more,
        )
        self._advanced = [
            _section(
                "Image",
                field["line"],
                pair(field["frame"], field["binning"]),
                pair(field["centre"], field["field"]),
                field["volume"],
                field["seed"],
            ),
            _section("Sources", field["threshold"], field["upper_limits"], field["regions"]),
            _section(
                "Selection",
                pair(field["theta"], field["lever_arm"]),
                pair(field["hits"], field["time"]),
            ),
        ]
        return [data, self._reading, self._imaging, *self._advanced]

    def _show_what_applies(self) -> None:
        field, (events, orientation, off_source) = self._fields, self.uploads
        source = field["source"].value
        is_saved = source == "open" and field["file"].value in self._catalogue.names("images")
        is_read = source != "simulate" and not is_saved
        self._simulation.visible = source == "simulate"
        field["file"].visible = source == "open"
        events.visible = orientation.visible = source == "upload"
        off_source.visible = field["background"].value == UPLOADED
        has_orientations = len(field["orientation"].values) > 1
        field["orientation"].visible = source == "open" and is_read and has_orientations
        self._reading.visible = field["first"].visible = is_read
        self._saved.visible, self._imaging.visible = is_saved, not is_saved
        for section in self._advanced:
            section.visible = self._more.value and not is_saved
        sky = field["sky"].value
        self._set_quietly(
            self._preset, next((name for name in PRESETS if PRESETS[name][0] == sky), _OWN_SKY)
        )

    def _set_quietly(self, widget: Any, value: Any) -> None:
        self._is_updating = True
        try:
            widget.value = value
        finally:
            self._is_updating = False

    def _apply_preset(self, event: Any) -> None:
        if not self._is_updating and event.new in PRESETS:
            for name, value in zip(("sky", "events"), PRESETS[event.new], strict=True):
                self._set_quietly(self._fields[name], value)
            self._on_change()

    def _changed(self, _: Any) -> None:
        if not self._is_updating:
            self._show_what_applies()
            self._on_change()


def _section(title: str, *children: Any) -> pn.Column:
    return column(Text(markup.heading(title)), *children)


def _fields(catalogue: Catalogue) -> dict[str, Any]:
    def choice(label: str, *names: str, default: str = "automatic") -> widgets.Select:
        return styled(widgets.Select, label=label, options={default: ""} | {n: n for n in names})

    def text(label: str, placeholder: str) -> widgets.TextInput:
        return styled(widgets.TextInput, label=label, placeholder=placeholder)

    def number(kind: Any, label: str, placeholder: str = "", **options: Any) -> Any:
        return styled(kind, label=label, placeholder=placeholder, **options)

    files = catalogue.names("events", "images")
    sources = {"Simulate": "simulate", "Open": "open", "Upload": "upload"}
    if not files:
        del sources["Open"]
    methods = {method_title(name): name for name in METHOD_STYLES if name in METHODS}
    return {
        "source": styled(widgets.RadioButtonGroup, options=sources),
        "sky": text("Sky (°)", "point 0,0,1; ring 16,24; disc 5"),
        "events": number(widgets.IntInput, "Events", step=10_000),
        "file": styled(widgets.Select, label="File or store", options=files or [""]),
        "orientation": choice("Orientation", *catalogue.names("orientation"), default="none"),
        "columns": text("Columns of a table", "from its header, or x1,y1,z1,e1,…"),
        "length_unit": choice("Length unit", "um", "mm", "cm", "m"),
        "energy_unit": choice("Energy unit", "eV", "keV", "MeV", "GeV"),
        "first": number(widgets.IntInput, "Events to use", "all", step=1000),
        "line": text("Lines (keV or isotope)", "automatic"),
        "energy_low": number(widgets.FloatInput, "From (keV)", "automatic", step=1),
        "energy_high": number(widgets.FloatInput, "To (keV)", "automatic", step=1),
        "response": choice("Response", "cone", "reference", *catalogue.names("response", "camera")),
        "binning": styled(widgets.Select, label="Binning", options=["paper", "fine"]),
        "frame": choice("Frame", "camera", "icrs", "galactic"),
        "centre": text("Centre (°)", "automatic"),
        "field": choice("Field (°)", "20", "40", "60", "90", "120", "all-sky"),
        "volume": text("Near-field volume (mm)", "X0:X1,Y0:Y1,Z0:Z1"),
        "background": choice("Background", *KINDS, UPLOADED, *catalogue.names("events")),
        "theta": text("θ (°)", "low:high"),
        "lever_arm": text("Lever arm (mm)", "low:high"),
        "hits": text("Hits", "low:high"),
        "time": text("Time (s)", "low:high"),
        "threshold": number(widgets.FloatInput, "Threshold (σ)", step=0.5),
        "upper_limits": text("Upper limits at", "A,D; A,D"),
        "regions": text("Totals in regions", "A,D,R; A,D,R"),
        "seed": number(widgets.IntInput, "Seed"),
        "methods": styled(widgets.CheckBoxGroup, options=methods, margin=(4, 0, 6, 0)),
        "beta": number(widgets.FloatInput, "β of MAP (0 is sparse, 1 is flat)", step=0.1),
    }
