"""Everything that a visitor can set. The controls, the address and the commands follow it."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from conebin.errors import InputError
from conebin.imaging.solve import DEFAULT_METHODS, parse_methods
from conebin.views.dashboard import limits

Words = Annotated[str, Field(max_length=1000)]
Energy = Annotated[float | None, Field(ge=0)]


class Settings(BaseModel):
    """Empty text and None leave a choice to conebin."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    source: Literal["simulate", "open", "upload"] = "simulate"
    sky: Words = "point 0,0; point 8,0"
    events: int = Field(147_515, ge=1, le=limits.MAX_EVENTS)
    file: Words = ""
    orientation: Words = ""
    columns: Words = ""
    length_unit: Literal["", "um", "mm", "cm", "m"] = ""
    energy_unit: Literal["", "eV", "keV", "MeV", "GeV"] = ""
    first: int | None = Field(None, ge=1, le=limits.MAX_EVENTS)

    line: Words = ""
    energy_low: Energy = None
    energy_high: Energy = None
    response: Words = ""
    binning: Literal["paper", "fine"] = "paper"
    frame: Literal["", "camera", "icrs", "galactic"] = ""
    field: Literal["", "20", "40", "60", "90", "120", "all-sky"] = ""
    volume: Words = ""
    seed: int = Field(0, ge=0, lt=2**53)

    methods: tuple[str, ...] = DEFAULT_METHODS
    beta: float = 0.0

    @field_validator("methods", mode="before")
    @classmethod
    def _known_methods(cls, methods: Any) -> tuple[str, ...]:
        return parse_methods(methods)

    @property
    def energy(self) -> tuple[float | None, float | None] | None:
        window = (self.energy_low, self.energy_high)
        return None if window == (None, None) else window

    def values(self, *names: str) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in names)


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
