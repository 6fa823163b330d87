"""The settings panel: one widget for each field of the form."""

from collections.abc import Callable, Iterator
from typing import Any

import panel as pn
from panel import widgets

from conebin.imaging.option import Option, as_text
from conebin.imaging.settings import option_names
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue
from conebin.serving.form import FIELDS, Form, checked_form, field_text, in_field
from conebin.serving.named_files import REFERENCE
from conebin.serving.parts import Text, column, pair, styled, tiled
from conebin.serving.request import UPLOADED, UPLOADS, Request, served_kinds, typed_sources
from conebin.serving.upload import Upload
from conebin.simulation.experiments import EXPERIMENTS
from conebin.simulation.sky import Sky
from conebin.views import markup
from conebin.views.style import method_title

_OWN_SKY = "Your own"
# A field that is not on the first screen goes under More settings, with those of its stage.
_HEADINGS = {
    "project": "Image",
    "solve": "Solving",
    "infer": "Sources",
    "select": "Selection",
    "read": "Reading",
}
_LOOKS: dict[str, dict[str, Any]] = {
    "first": {"placeholder": "all"},
    "columns": {"placeholder": "from its header, or x1,y1,z1,e1,…"},
    "line": {"placeholder": "662, Cs-137, or all for each nuclide"},
    "at": {"placeholder": "the brightest"},
    "model": {"placeholder": "power-law"},
    "beta": {"label": "β of MAP (0 is sparse, 1 is flat)"},
}
_SKY_HINT = markup.note("@ gives a line: point 8,0@Co-60. Other shapes: ring 16,24; disc 5")
_EVENTS_HINT = markup.note("Events, a hit list, or an observation file with the files it names.")
_UPLOAD_LABELS = {
    "orientation": "Orientation (.ori), if any",
    "background": "Off-source events",
    "response": "Camera file (.toml)",
    "path": "Path file: time x y z qx qy qz qw",
}
_OPTIONAL = ("orientation", "path")
_HALF_WIDTH_CHARACTERS = 14


def _sky_text(sky: Sky) -> str:
    sizes = {"point": ("alpha", "delta"), "ring": ("inner", "outer")}
    return "; ".join(
        f"{record['shape']} " + ",".join(f"{record[name]:g}" for name in sizes[record["shape"]])
        for record in sky.to_records()
    )


PRESETS = {
    f"{name.capitalize()}: {each.description.lower()}": (_sky_text(each.sky), each.events)
    for name, each in EXPERIMENTS.items()
}
"""The text and the event count of each of the paper's experiments."""


class Controls:
    """Calls `on_change` once for each change that a visitor makes."""

    def __init__(
        self,
        catalogue: Catalogue,
        form: Form,
        on_change: Callable[[], None],
        on_error: Callable[[str], None],
    ) -> None:
        self._catalogue, self._on_change = catalogue, on_change
        self._is_updating = False
        self._fields = {name: _widget(option, catalogue) for name, option in FIELDS.items()}
        for name, widget in self._fields.items():
            widget.param.update(css_classes=[name], **_LOOKS.get(name, {}))
            widget.param.watch(self._changed, "value")
        self._preset = styled(widgets.Select, label="Experiment", options=[*PRESETS, _OWN_SKY])
        self._preset.param.watch(self._apply_preset, "value")
        self._more = styled(widgets.Toggle, label="More settings", margin=(12, 0, 4, 0))
        self._more.param.watch(lambda _: self._show_what_applies(), "value")
        options: dict[str, Any] = {"on_change": on_change, "on_error": on_error}
        megabytes = limits.MAX_UPLOAD_BYTES // 10**6
        self._events = Upload(label=f"Event files, up to {megabytes} MB", multiple=True, **options)
        self._uploads = {
            name: Upload(label=label, **options) for name, label in _UPLOAD_LABELS.items()
        }
        own = (self._fields[name] for name in option_names("measure"))
        self.measuring = tiled(*own)
        """The fields of the Measure tab."""
        self.layout = self._arrange()
        self.complaints = self.fill(form)
        """Which of the first settings had to be left at their defaults."""

    def fill(self, form: Form) -> list[str]:
        """Set every field, and return a complaint for each whose choice is not on offer."""
        complaints = []
        for name, widget in self._fields.items():
            value: Any = field_text(name, form[name])
            if name == "methods":
                value = list(form[name])
            elif value not in getattr(widget, "values", [value]):
                complaints += [f"The link's {name}, {value!r}, is not served here."] * bool(value)
                value = widget.values[0]
            self._set_quietly(widget, value)
        self._show_what_applies()
        return complaints

    def request(self, *, wants_measurement: bool) -> Request:
        """What the fields ask for. One that was cleared shows its default again."""
        for name, widget in self._fields.items():
            if isinstance(widget, widgets.TextInput) and not (widget.value or "").strip():
                self._set_quietly(widget, field_text(name, FIELDS[name].default))
        values = {name: widget.value for name, widget in self._fields.items()}
        if values["source"] == "simulate":
            with in_field("sky"):
                typed_sources(values["sky"])
        else:  # A mistake in a hidden field could not be mended.
            del values["sky"], values["events"]
        files = {name: each.batch for name, each in self._uploads.items() if each.batch}
        form = checked_form(**values)
        return Request(form, self._catalogue, self._events.batch, files, wants_measurement)

    def measure_at(self, place: tuple[float, ...]) -> None:
        self._set_quietly(self._fields["at"], as_text(place))

    def delete_uploads(self) -> None:
        for upload in (self._events, *self._uploads.values()):
            upload.clear()

    def _arrange(self) -> list[pn.Column]:
        unplaced, upload = dict(self._fields), self._uploads
        field = unplaced.pop
        unplaced["path"] = column(unplaced["path"], upload["path"])
        self._simulation = column(self._preset, field("sky"), Text(_SKY_HINT), field("events"))
        self._saved = Text(markup.note("These images are shown as they were saved."))
        self._uploading = column(self._events, Text(_EVENTS_HINT), upload["orientation"])
        self._reading = _section(
            "Reading a table", field("columns"), pair(field("length_unit"), field("energy_unit"))
        )
        files = (field("file"), self._saved, field("orientation"), self._uploading)
        data = _section("Data", field("source"), self._simulation, *files)
        methods = (field("methods"), field("beta"))
        selection = (pair(field("energy_low"), field("energy_high")), field("first"))
        model: list[Any] = [pair(field("response"), field("background"))]
        model += [upload["response"], upload["background"]]
        self._imaging = _section("Imaging", *methods, *selection, *model, self._more)
        self._advanced = {
            stage: _section(heading, *_rows(own))
            for stage, heading in _HEADINGS.items()
            if (own := [each for name, each in unplaced.items() if FIELDS[name].stage == stage])
        }
        return [data, self._reading, self._imaging, *self._advanced.values()]

    def _show_what_applies(self) -> None:
        field = self._fields
        source = field["source"].value
        is_saved = source == "open" and field["file"].value in self._catalogue.names("images")
        is_read = source != "simulate" and not is_saved
        self._simulation.visible = source == "simulate"
        field["file"].visible = source == "open"
        self._uploading.visible = source == "upload"
        for name in UPLOADS:
            self._uploads[name].visible = field[name].value == UPLOADED
        has_orientations = len(field["orientation"].values) > 1
        field["orientation"].visible = source == "open" and is_read and has_orientations
        self._reading.visible = field["first"].visible = is_read
        self._saved.visible, self._imaging.visible = is_saved, not is_saved
        for stage, section in self._advanced.items():
            section.visible = self._more.value and (is_read if stage == "read" else not is_saved)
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
                self._set_quietly(self._fields[name], str(value))
            self.measure_at(())
            self._on_change()

    def _changed(self, event: Any) -> None:
        if not self._is_updating:
            if any(event.obj is self._fields[name] for name in ("source", "sky", "file")):
                self.measure_at(())  # The place was that of a source in other data.
            self._show_what_applies()
            self._on_change()


def _section(title: str, *children: Any) -> pn.Column:
    return column(Text(markup.heading(title)), *children)


def _rows(fields: list[Any]) -> Iterator[Any]:
    """Neighbours share a row if both are narrow."""

    def is_narrow(field: Any) -> bool:
        texts = (getattr(field, name, "") for name in ("label", "placeholder"))
        return 0 < max(map(len, texts)) <= _HALF_WIDTH_CHARACTERS

    while fields:
        count = 2 if len(fields) > 1 and all(map(is_narrow, fields[:2])) else 1
        yield pair(*fields[:2]) if count == 2 else fields[0]
        fields = fields[count:]


def _widget(option: Option, catalogue: Catalogue) -> Any:
    name, kind = option.name, option.kind
    unit = option.unit.replace("deg", "°")
    label = f"{option.label} ({unit})" if unit else option.label
    served = catalogue.names(*served_kinds(name)) if kind.is_path else []
    if name == "source":
        ways = [way for way in kind.choices if way != "open" or catalogue.names("events", "images")]
        return styled(widgets.RadioButtonGroup, options={way.capitalize(): way for way in ways})
    if name == "file":
        return styled(widgets.Select, label=label, options=served or [""])
    if name == "methods":
        methods = {method_title(each): each for each in kind.choices}
        return styled(widgets.CheckBoxGroup, options=methods, margin=(4, 0, 6, 0))
    if (kind.choices and name != "model") or kind.is_path:  # A model's choices can be added to.
        usual = {} if option.default else {"none" if name in _OPTIONAL else "automatic": ""}
        names = (*kind.choices, *[REFERENCE] * (name == "response"), *served)
        names += (UPLOADED,) * (name in UPLOADS)
        return styled(widgets.Select, label=label, options=usual | {each: each for each in names})
    # Numbers too are text: Bokeh's own field drops the keys that it does not know, as in 1e4.
    form = (
        "automatic" if kind.number else option.form.replace("|", " or ") + "; …" * option.repeated
    )
    return styled(widgets.TextInput, label=label, placeholder=form)
