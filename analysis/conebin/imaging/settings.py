"""Every option of an analysis, declared once.

Python's keywords, the command line, the dashboard, its address and `reproduce.sh` all come from
these declarations. No numerical library is imported, so that `conebin --help` stays quick.
"""

# ruff: noqa: RUF009 (`option` makes a field, not a shared default)

import dataclasses
from dataclasses import dataclass, fields, replace
from typing import Any

from conebin.imaging import option as kinds
from conebin.imaging.option import STAGES, Kind, Option, number, numbers, path_or, unit_name, word
from conebin.physics.lines import Lines
from conebin.support.quantities import Celestial, in_frame
from conebin.support.typed import Span

BACK_PROJECTION = "back-projection"
METHODS = ("mle", "map", BACK_PROJECTION, "em", "accelerated-em", "smooth")
BACKGROUNDS = ("flat", "shuffled", "sidebands")
CONE = "cone"
MODELS = ("power-law", "cutoff", "band")

Place = tuple[float, ...]


def option(stage: str, kind: Kind, label: str, help: str, default: Any = None, **more: Any) -> Any:
    """A field of `Settings`. The arguments are those of `Option`."""
    more.setdefault("per_observation", stage in ("read", "select"))
    declared = Option(stage, kind, label, help, default=default, **more)
    return dataclasses.field(default=default, metadata={"option": declared})


def _cut(label: str, whose: str, unit: str) -> Any:
    help = f"Keep events with {whose} in this range, in {unit}."
    return option("select", kinds.SPAN, label, help, unit="deg" if unit == "degrees" else unit)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """Checked, plain values. None leaves the choice to conebin.

    A field may be given as the text that follows its flag, or with astropy's units.
    """

    # fmt: off
    response: Any = option(
        "project", path_or(CONE, file="STORE"), "Response",
        "A response that was built before, or cone for the one that needs no camera and gives "
        "images in counts.", usual="that of the camera, else cone", per_observation=True)
    camera: Any = option(
        "project", path_or(file="NAME|TOML"), "Camera",
        "The camera, whose response is built once and kept in the cache.",
        usual="as the events record", per_observation=True)
    methods: tuple[str, ...] = option(
        "solve", word(*METHODS, what="method"), "Methods",
        f"Any of {', '.join(METHODS)}.", METHODS[:3], flag="--method")
    beta: float = option(
        "solve", number("a number within ±1e9: 0 is sparse, and 1 is a flat prior", -1e9, 1e9),
        "β of MAP", "MAP's prior: 0 is sparse, and 1 is flat.", 0.0)
    tolerance: float | None = option(
        "solve", number("a finite number that is not negative"), "Tolerance",
        "The gap in nats at which mle stops. Without mle, the change in one step at which the "
        "others stop.", usual="0.001 for mle")
    iterations: int | None = option(
        "solve", number("a whole number, 1 or more", low=1, kind=int), "Iterations",
        "Stop each method after so many iterations, and report the gap that it reached.",
        usual="until it converges")
    line: Lines | None = option(
        "project", kinds.LINES, "Lines",
        "The line to use in keV, or a nuclide with all its lines, or several; or all, for an image "
        "of each nuclide that the spectrum shows.",
        usual="the recorded one, else the strongest", unit="keV")
    # Side bands lie outside it, so it is the projection that applies it.
    energy: Span | None = option(
        "project", kinds.SPAN, "Energy",
        "Keep events with E1 + E2 in this range, in keV. Either end may be left open.",
        unit="keV", per_observation=True)
    photon_index: float | None = option(
        "project", number("a number from -5 to 10, such as 2", -5, 10), "Photon index",
        "The Γ of the spectrum E^−Γ that a continuum's images and fluxes are for.",
        usual="2", per_observation=True)
    frame: str | None = option(
        "project", word("camera", "icrs", "galactic", "horizon"), "Frame",
        "The frame of α and δ.", usual="icrs with pointing, horizon with HX and HZ, else camera")
    centre: Place | None = option(
        "project", numbers("A,D", extra=0), "Centre", "The field's centre, in degrees.", unit="deg")
    field: float | tuple[float, float] | str | None = option(
        "project", kinds.FIELD, "Field",
        "The field's full width, or its width and height, in degrees, or all-sky.", unit="deg")
    healpix: int | None = option(
        "project", number("a power of two, such as 32", low=1, kind=int), "HEALPix NSIDE",
        "Image on HEALPix pixels of 58.6°/NSIDE: the whole sky, or a disc with --centre and "
        "--field.", usual="rows of pixels", form="NSIDE")
    binning: Any = option(
        "project", path_or("paper", "fine"), "Binning",
        "The bins of a camera's response: paper, fine, or those of a TOML file.", usual="paper")
    arm: float | None = option(
        "project", number("the ARM's FWHM in degrees"), "ARM FWHM",
        "The camera's ARM FWHM in degrees, for the cone response.",
        usual="fitted to the sources", unit="deg", form="FWHM", per_observation=True)
    gain: float | str | None = option(
        "project", number("a factor from 0.5 to 2, or auto", 0.5, 2, word="auto"), "Gain",
        "Multiply every energy by this, or with auto fit it to the line and the cones.",
        usual="1", per_observation=True)
    volume: tuple[tuple[float, float], ...] | None = option(
        "project", kinds.BOX, "Near-field volume",
        "Image the near field in this box: a range in mm for each of x, y and z. One number in "
        "place of a range makes a plane.", unit="mm")
    voxels: tuple[int, ...] | None = option(
        "project", numbers("NX,NY,NZ"), "Voxels", "Voxels along each axis of the volume.")
    path: Any = option(
        "project", path_or(), "Path",
        "A carried camera's poses: a table of time x y z qx qy qz qw, with its origin and the "
        "rotation from its axes to the room's. --volume and positions are then the room's.",
        per_observation=True)
    live_time: float | None = option(
        "project", number("a number of seconds above zero", low=1e-12), "Live time",
        "The seconds for which the camera was live, within --time if that is given.",
        usual="as the input records, else from the events' times", unit="s", form="SECONDS",
        per_observation=True)
    background: tuple[Any, ...] | None = option(
        "project", path_or(*BACKGROUNDS), "Background",
        "Fit this with the sky: flat, shuffled, sidebands, or the events of an off-source run.",
        repeated=True, per_observation=True)
    threshold: float = option(
        "infer", number("a number of σ from 0 up, such as 4"), "Threshold",
        "The significance that a listed source must reach, after allowing for the search.", 4.0,
        unit="σ", form="SIGMA")
    upper_limits: tuple[Place, ...] = option(
        "infer", numbers("A,D|X,Y,Z", extra=0), "Upper limits at",
        "Give a 95% upper limit at this position, in degrees or mm.", (),
        flag="--upper-limit", repeated=True)
    regions: tuple[Place, ...] = option(
        "infer", numbers("A,D,R|X,Y,Z,R", extra=1), "Totals in regions",
        "Give the total, with its error, within a radius of this position, in degrees or mm.", (),
        flag="--region", repeated=True)
    engine: str = option(
        "project", word("auto", "memory", "dask"), "Engine",
        "Where the response is held. auto chooses by its size.", "auto")
    seed: int = option(
        "project", number("a whole number, 0 or more", kind=int), "Seed",
        "Seed of the random numbers.", 0)

    at: Place | None = option(
        "measure", numbers("A,D|X,Y,Z", extra=0), "Position",
        "Measure at this position, in degrees or mm, whether or not a source is found there.",
        usual="that of the brightest source")
    on: Span | None = option(
        "measure", kinds.SPAN, "On-time", "The time in which the source shone, in seconds.",
        usual="that of a transient, else all", unit="s", form="T0:T1")
    off: tuple[Span, ...] = option(
        "measure", kinds.SPAN, "Off-time", "A time that shows the background alone, in seconds.",
        (), usual="all but the on-time", unit="s", form="T0:T1", repeated=True)
    model: Any = option(
        "measure", Kind(form="SHAPE[+LINE...]", choices=MODELS), "Spectral model",
        "power-law, cutoff or band, with any lines after it, as in power-law+511+Cs-137. In "
        "Python also a function of keV, whose other parameters have defaults to start from.",
        usual="power-law")
    bin_width: float | None = option(
        "measure", number("a number of seconds above zero", low=1e-12), "Bin width",
        "Give the light curve in even bins of so many seconds.", usual="Bayesian blocks",
        unit="s", form="SECONDS")

    e1: Span | None = _cut("E₁", "the scatter's deposit", "keV")
    e2: Span | None = _cut("E₂", "the remaining deposit", "keV")
    theta: Span | None = _cut("θ", "the scattering angle", "degrees")
    lever_arm: Span | None = _cut("Lever arm", "the distance between the first two hits", "mm")
    hits: Span | None = option(
        "select", kinds.HITS, "Hits", "Keep events with so many hits: one number, or a range.")
    time: Span | None = _cut("Time", "their time", "s")
    first: int | None = option(
        "project", kinds.COUNT, "Events to use",
        "Use only the first so many events that pass the selections and lie in the energy window.",
        usual="all", per_observation=True)

    columns: Any = option(
        "read", kinds.TEXT, "Columns of a table",
        "A table's columns in order, such as time,x1,y1,z1,e1,x2,y2,z2,e2, with - to leave one "
        "out; or pairs, such as e1=EnergyA,e2=EnergyB.", usual="from its header", form="NAMES")
    length_unit: str | None = option(
        "read", unit_name("um", "mm", "cm", "m"), "Length unit", "A table's unit of length.",
        usual="as it states, else mm")
    energy_unit: str | None = option(
        "read", unit_name("eV", "keV", "MeV", "GeV"), "Energy unit", "A table's unit of energy.",
        usual="as it states, else keV")
    orientation: str | None = option(
        "read", path_or(), "Orientation",
        "The camera's attitude over time: a MEGAlib .ori file, or cosipy's FITS version.")
    attitude: str | None = option(
        "read", word("auto", "interpolated", "stepped"), "Attitude between rows",
        "How the camera moves between the rows of the orientation file.",
        usual="the rule that agrees with the events' own pointing")
    # fmt: on

    def __post_init__(self) -> None:
        for name, declared in OPTIONS.items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))

    def of(self, *stages: str) -> dict[str, Any]:
        """The options of these stages, or of all that make an image, that are not None."""
        names = option_names(*(stages or STAGES))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def files(self) -> list[str]:
        """Every text in them that may name a file."""
        given = ((OPTIONS[name], value) for name, value in self.of().items())
        return [text for each, value in given if each.kind.is_path for text in each.texts(value)]

    def for_method(self, method: str) -> "Settings":
        """With only what bears on `method`."""
        # A gap in nats and a change in one step are too far apart in size to share a number.
        tolerance = self.tolerance if method == "mle" or "mle" not in self.methods else None
        beta = self.beta if method == "map" else 0.0
        return replace(self, methods=(method,), tolerance=tolerance, beta=beta)

    def placed(self, frame: str) -> "Settings":
        """With each place that was given as a SkyCoord in `frame`."""

        def place(value: Any, flag: str) -> Any:
            if isinstance(value, Celestial):
                return in_frame(value, frame, flag)
            return tuple(place(each, flag) for each in value) if isinstance(value, tuple) else value

        given = self.of(*STAGES, "measure").items()
        return replace(self, **{name: place(value, OPTIONS[name].flag) for name, value in given})


def _named(name: str, declared: Option) -> Option:
    flag = declared.flag or "--" + name.replace("_", "-")
    return replace(declared, name=name, flag=flag, form=declared.form or declared.kind.form)


OPTIONS = {each.name: _named(each.name, each.metadata["option"]) for each in fields(Settings)}


def option_names(*stages: str) -> list[str]:
    """The options of these stages. Each command and function takes those of the stages it runs."""
    return [name for name, each in OPTIONS.items() if each.stage in stages]
