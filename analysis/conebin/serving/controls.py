"""The settings panel: one widget for each field of the form."""

from collections.abc import Callable, Iterator
from typing import Any

import panel as pn
from panel import widgets

from conebin.imaging.option import Option
from conebin.serving import limits
from conebin.serving.catalogue import Catalogue
from conebin.serving.form import FIELDS, Form, checked_form, field_text
from conebin.serving.parts import Text, column, pair, styled
from conebin.serving.request import REFERENCE, UPLOADED, served_kinds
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
_MORE_CHOICES = {"response": [REFERENCE], "background": [UPLOADED]}
_LOOKS: dict[str, dict[str, Any]] = {
    "sky": {"placeholder": "point 0,0,1; ring 16,24; disc 5"},
    "events": {"step": 10_000},
    "first": {"step": 1000, "placeholder": "all"},
    "columns": {"placeholder": "from its header, or x1,y1,z1,e1,…"},
    "line": {"placeholder": "662 or Cs-137"},
    "energy_low": {"step": 1},
    "energy_high": {"step": 1},
    "beta": {"label": "β of MAP (0 is sparse, 1 is flat)"},
}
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
        self.complaints: list[str] = []
        """Which of the first settings had to be left at their defaults."""
        self._fields = {name: _widget(option, catalogue) for name, option in FIELDS.items()}
        for name, widget in self._fields.items():
            widget.param.update(css_classes=[name], **_LOOKS.get(name, {}))
            value, text = form[name], field_text(name, form[name])
            if isinstance(widget, widgets.Select | widgets.RadioButtonGroup):
                widget.value = text if text in widget.values else widget.values[0]
                if text and widget.value != text:
                    self.complaints.append(f"The link's {name}, {text!r}, is not served here.")
            elif isinstance(widget, widgets.TextInput):
                widget.value = text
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

    def form(self) -> Form:
        return checked_form(**{name: widget.value for name, widget in self._fields.items()})

    def _arrange(self) -> list[pn.Column]:
        unplaced, (events, orientation, off_source) = dict(self._fields), self.uploads
        field = unplaced.pop
        self._simulation = column(self._preset, field("sky"), field("events"))
        self._saved = Text(markup.note("These images are shown as they were saved."))
        self._reading = _section(
            "Reading a table", field("columns"), pair(field("length_unit"), field("energy_unit"))
        )
        files = (field("file"), self._saved, events, field("orientation"), orientation)
        data = _section("Data", field("source"), self._simulation, *files)
        methods = (field("methods"), field("beta"))
        selection = (pair(field("energy_low"), field("energy_high")), field("first"))
        model = (pair(field("response"), field("background")), off_source)
        self._imaging = _section("Imaging", *methods, *selection, *model, self._more)
        self._advanced = {
            stage: _section(heading, *_rows(own))
            for stage, heading in _HEADINGS.items()
            if (own := [each for name, each in unplaced.items() if FIELDS[name].stage == stage])
        }
        return [data, self._reading, self._imaging, *self._advanced.values()]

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
                self._set_quietly(self._fields[name], value)
            self._on_change()

    def _changed(self, _: Any) -> None:
        if not self._is_updating:
            self._show_what_applies()
            self._on_change()


def _section(title: str, *children: Any) -> pn.Column:
    return column(Text(markup.heading(title)), *children)


def _rows(fields: list[Any]) -> Iterator[Any]:
    """Neighbours share a row if both are narrow."""

    def is_narrow(field: Any) -> bool:
        texts = (field.label, getattr(field, "placeholder", ""))
        return max(map(len, texts)) <= _HALF_WIDTH_CHARACTERS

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
    if kind.choices or kind.is_path:
        usual = {} if option.default else {"none" if name == "orientation" else "automatic": ""}
        names = (*kind.choices, *_MORE_CHOICES.get(name, ()), *served)
        return styled(widgets.Select, label=label, options=usual | {each: each for each in names})
    if kind.number:
        number = widgets.IntInput if kind.number is int else widgets.FloatInput
        return styled(number, label=label, placeholder="automatic")
    form = option.form.replace("|", " or ") + "; …" * option.repeated
    return styled(widgets.TextInput, label=label, placeholder=form)
