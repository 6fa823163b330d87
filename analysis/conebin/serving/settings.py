"""Everything that a visitor can set. The controls, the address and the commands follow it."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from conebin.grids.volume import Bounds, checked_bounds
from conebin.imaging.solve import DEFAULT_METHODS, parse_methods
from conebin.inference.infer import DEFAULT_THRESHOLD
from conebin.serving import limits
from conebin.serving.limits import split_list
from conebin.support.errors import InputError
from conebin.support.typed import Span, parse_box, parse_hits, parse_numbers, parse_span

_CUTS = {"theta": parse_span, "lever_arm": parse_span, "hits": parse_hits, "time": parse_span}

Words = Annotated[str, Field(max_length=1000)]
Energy = Annotated[float | None, Field(ge=0)]


class Settings(BaseModel):
    """Empty text and None leave a choice to conebin."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    source: Literal["simulate", "open", "upload"] = "simulate"
    sky: Words = "point 0,0; point 8,0"
    events: int = Field(default=147_515, ge=1, le=limits.MAX_EVENTS)
    file: Words = ""
    orientation: Words = ""
    columns: Words = ""
    length_unit: Literal["", "um", "mm", "cm", "m"] = ""
    energy_unit: Literal["", "eV", "keV", "MeV", "GeV"] = ""
    first: int | None = Field(default=None, ge=1, le=limits.MAX_EVENTS)

    line: Words = ""
    energy_low: Energy = None
    energy_high: Energy = None
    response: Words = ""
    binning: Literal["paper", "fine"] = "paper"
    frame: Literal["", "camera", "icrs", "galactic"] = ""
    centre: Words = ""
    field: Literal["", "20", "40", "60", "90", "120", "all-sky"] = ""
    volume: Words = ""
    background: Words = ""
    seed: int = Field(default=0, ge=0, lt=2**53)

    theta: Words = ""
    lever_arm: Words = ""
    hits: Words = ""
    time: Words = ""

    methods: tuple[str, ...] = DEFAULT_METHODS
    beta: float = 0.0

    threshold: float = DEFAULT_THRESHOLD
    upper_limits: Words = ""
    regions: Words = ""

    @field_validator("methods", mode="before")
    @classmethod
    def _known_methods(cls, methods: Any) -> tuple[str, ...]:
        return parse_methods(methods)

    @property
    def energy(self) -> Span | None:
        window = (self.energy_low, self.energy_high)
        return None if window == (None, None) else window

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords for `read_events`."""
        names = ("columns", "length_unit", "energy_unit")
        return {name: getattr(self, name) or None for name in names}

    @property
    def cuts(self) -> dict[str, Any]:
        """The keywords for `select_events`, but for the energy and the count."""
        return {name: parse(text) for name, parse in _CUTS.items() if (text := getattr(self, name))}

    @property
    def first_used(self) -> int | None:
        """A simulation has a count of its own."""
        return None if self.source == "simulate" else self.first

    @property
    def centre_position(self) -> tuple[float, ...] | None:
        return parse_numbers(self.centre, 2, 2, "the centre as A,D") if self.centre else None

    @property
    def field_size(self) -> str | float | None:
        return float(self.field) if self.field.isdigit() else self.field or None

    @property
    def bounds(self) -> Bounds | None:
        return checked_bounds(parse_box(self.volume)) if self.volume else None

    @property
    def limit_positions(self) -> list[tuple[float, ...]]:
        form = "each upper limit's position as A,D or X,Y,Z, with semicolons between them"
        return [parse_numbers(each, 2, 3, form) for each in split_list(self.upper_limits)]

    @property
    def region_circles(self) -> list[tuple[float, ...]]:
        form = "each region as A,D,R or X,Y,Z,R, with semicolons between them"
        return [parse_numbers(each, 3, 4, form) for each in split_list(self.regions)]


def checked_settings(values: dict[str, Any]) -> Settings:
    """Settings from the controls or the address, or an InputError that names the bad one."""
    try:
        return Settings(**values)
    except ValidationError as errors:
        error = errors.errors()[0]
    name, context = str(error["loc"][0]), error.get("ctx", {})
    if "le" in context:
        raise InputError(
            f"{error['input']} events is past the dashboard's limit of {context['le']:,}. "
            "Use fewer, or run conebin from the command line."
        )
    if "error" in context:
        raise InputError(str(context["error"]))
    raise InputError(f"{name.replace('_', ' ').capitalize()}: {error['msg']}.")
