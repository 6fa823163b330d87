"""A camera: stacks of pixelated layers. The fields are the keys of its TOML file."""

import hashlib
import json
import re
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from conebin.cameras.overlap import Slabs, first_overlap
from conebin.physics.materials import Material, find_material
from conebin.support.arrays import Matrix, Vector
from conebin.support.errors import InputError

MAX_STACKS = 200  # in all heads together
MAX_HITS = 10
MAX_LAYERS = 1000  # in one stack
MAX_LENGTH = 5000.0  # mm
# Transport is in float32, which resolves about 1 µm at MAX_LENGTH.
MIN_LENGTH = 0.01  # mm

ROLES = ("scatterer", "absorber", "both", "passive")
_QUOTED_NUMBER = re.compile(r"\s*[-+]?\d+(\.\d+)?\s*")
_LEAST_HALF_WINDOW = 0.5  # keV; a camera with perfect resolution still has a window


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _unquoted(value: Any) -> Any:
    """A number in quotes as that number. Units and commas stay errors."""
    return float(value) if isinstance(value, str) and _QUOTED_NUMBER.fullmatch(value) else value


def _whole(value: Any) -> Any:
    value = _unquoted(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_unquoted)]
Length = Annotated[Number, Field(ge=MIN_LENGTH, le=MAX_LENGTH)]
Position = Annotated[Number, Field(ge=-MAX_LENGTH, le=MAX_LENGTH)]
Lengths = Annotated[tuple[Length, Length], BeforeValidator(_as_pair)]
Angle = Annotated[Number, Field(ge=-360, le=360)]
Turn = tuple[Angle, Angle, Angle]
Order = Annotated[Literal["likelihood", "height"], BeforeValidator(_lower_case)]
Role = Annotated[Literal["scatterer", "absorber", "both", "passive"], BeforeValidator(_lower_case)]


def _rotation(turn: Turn) -> Matrix:
    """Degrees about x, then y, then z, right-handed. Quarter turns are exact."""
    (cx, cy, cz), (sx, sy, sz) = np.round([np.cos(np.radians(turn)), np.sin(np.radians(turn))], 15)
    about_x = np.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
    about_y = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
    return np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]]) @ about_y @ about_x


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Resolution(_Settings):
    """FWHM² = constant² + statistical² E + (proportional E)², with E and the FWHM in keV."""

    constant: Annotated[Number, Field(ge=0, le=1000)] = 0.0
    statistical: Annotated[Number, Field(ge=0, le=30)] = 0.0
    proportional: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    def fwhm(self, energy: Any) -> Any:
        variance = self.constant**2 + self.statistical**2 * energy
        return np.sqrt(variance + (self.proportional * energy) ** 2)


class Stack(_Settings):
    """`count` identical layers, one below the other: a [[layers]] table.

    Its lengths and properties are in its own coordinates: the camera's, before any turn.
    """

    material: Annotated[str, Field(max_length=200)]
    role: Role
    size: Lengths
    thickness: Length
    pitch: Lengths | None = None
    top: Position = 0.0
    offset: tuple[Position, Position] = (0.0, 0.0)
    count: Annotated[int, Field(strict=True, ge=1, le=MAX_LAYERS), BeforeValidator(_whole)] = 1
    spacing: Length | None = None
    density: Annotated[Number, Field(gt=0, le=25)] | None = None
    resolution: Resolution = Resolution()
    threshold: Annotated[Number, Field(ge=0, le=5000)] = 0.0
    depth_sigma: Annotated[Number, Field(ge=0, le=MAX_LENGTH)] | None = None
    turn: Turn = (0.0, 0.0, 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        find_material(self.material, self.density)
        if self.pitch is None and self.role != "passive":
            raise InputError("pitch is missing. Give the width of a pixel in mm.")
        if self.spacing is None and self.count > 1:
            raise InputError("spacing is missing. Give the mm from one layer's top to the next's.")
        if self.step < self.thickness:
            raise InputError(
                f"Layers {self.thickness:g} mm thick overlap at a spacing of {self.step:g} mm. "
                "The spacing runs from one layer's top to the next's, so it includes the thickness."
            )
        if self.top - self.bottom > MAX_LENGTH:
            raise InputError(f"The stack is over {MAX_LENGTH:g} mm deep. Lengths are in mm.")
        for size, pitch in zip(self.size, self.pitch or self.size, strict=True):
            if abs(size / pitch - max(1, round(size / pitch))) > 0.01:
                raise InputError(
                    f"A size of {size:g} mm is not a whole number of {pitch:g} mm pixels. "
                    f"Change the pitch, or the size to {max(1, round(size / pitch)) * pitch:g}."
                )
        return self

    @property
    def substance(self) -> Material:
        return find_material(self.material, self.density)

    @property
    def scatters(self) -> bool:
        return self.role in ("scatterer", "both")

    @property
    def absorbs(self) -> bool:
        return self.role in ("absorber", "both")

    @property
    def step(self) -> float:
        """The spacing, also for a single layer."""
        return self.spacing if self.spacing and self.count > 1 else self.thickness

    @property
    def bottom(self) -> float:
        return self.top - (self.count - 1) * self.step - self.thickness

    @property
    def shape(self) -> tuple[int, int, int]:
        """Pixels along x and y, and layers."""
        pitch = self.pitch or self.size
        return round(self.size[0] / pitch[0]), round(self.size[1] / pitch[1]), self.count

    @property
    def cell(self) -> Vector:
        """A pixel's extent along x, y and z."""
        return np.array([*np.divide(self.size, self.shape[:2]), self.thickness])

    @property
    def corners(self) -> tuple[Vector, Vector]:
        """The lowest and the highest x, y and z."""
        (x, y), (width, length) = self.offset, self.size
        low = np.array([x - width / 2, y - length / 2, self.bottom])
        return low, np.array([x + width / 2, y + length / 2, self.top])

    @property
    def summary(self) -> str:
        role = "scatterer and absorber" if self.role == "both" else self.role
        size = " × ".join(f"{length:g}" for length in (*self.size, self.thickness))
        pixels = ", {} × {} pixels".format(*self.shape) * (self.role != "passive")
        depth = "" if self.depth_sigma is None else f", depth to {self.depth_sigma:g} mm"
        return f"{self.material} {role}, {self.count} of {size} mm{pixels}{depth}"

    @property
    def tops(self) -> Vector:
        return self.top - self.step * np.arange(self.count)


class Head(_Settings):
    """A copy of all the stacks, turned round the origin and then shifted: a [[heads]] table."""

    turn: Turn = (0.0, 0.0, 0.0)
    shift: tuple[Position, Position, Position] = (0.0, 0.0, 0.0)


class Placed(NamedTuple):
    """A stack of one head. Its own point p lies at `rotation` @ p + `shift` in the camera."""

    stack: Stack
    head: int
    rotation: Matrix
    shift: Vector

    def to_camera(self, points: Matrix) -> Matrix:
        return points @ self.rotation.T + self.shift

    def to_own(self, points: Matrix) -> Matrix:
        return (points - self.shift) @ self.rotation

    @property
    def is_turned(self) -> bool:
        return not np.array_equal(self.rotation, np.eye(3))

    @property
    def vertices(self) -> Matrix:
        """The eight corners of its box, in the camera."""
        box = np.meshgrid(*np.transpose(self.stack.corners), indexing="ij")
        return self.to_camera(np.reshape(box, (3, 8)).T)

    @property
    def slabs(self) -> Slabs:
        stack = self.stack
        centres = np.array([[*stack.offset, z] for z in stack.tops - stack.thickness / 2])
        half_size = np.array([*stack.size, stack.thickness]) / 2
        return Slabs(self.to_camera(centres), self.rotation, half_size)


class Camera(_Settings):
    """A validated, unchangeable camera. `load_camera` makes one; lengths are mm, energies keV.

    >>> import conebin as cb
    >>> low, high = cb.load_camera("reference").energy_window(661.657)
    >>> print(f"{low:.1f} to {high:.1f} keV")
    647.8 to 675.5 keV
    """

    name: Annotated[str, Field(max_length=200)] = "camera"
    window: Annotated[Number, Field(gt=0, le=1000)] = 2.0
    electron_range: Annotated[bool, Field(strict=True)] = True
    most_hits: Annotated[int, Field(strict=True, ge=2, le=MAX_HITS), BeforeValidator(_whole)] = 2
    order: Order = "likelihood"
    layers: Annotated[tuple[Stack, ...], Field(min_length=1, max_length=MAX_STACKS)]
    heads: Annotated[tuple[Head, ...], Field(max_length=MAX_STACKS)] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for role, present in (
            ("scatterer", any(stack.scatters for stack in self.layers)),
            ("absorber", any(stack.absorbs for stack in self.layers)),
        ):
            if not present:
                raise InputError(
                    f"No layer is the {role}, so the camera records nothing. "
                    f'Give one role = "{role}" or role = "both".'
                )
        if self.order == "height" and self.most_hits > 2:
            raise InputError('order = "height" can order only two hits. Leave out order.')
        if len(self.layers) * len(self.heads) > MAX_STACKS:
            raise InputError(
                f"{len(self.heads)} heads of {len(self.layers)} [[layers]] are over {MAX_STACKS} "
                "stacks in all. Join some with count, or use fewer heads."
            )
        if pair := first_overlap([each.slabs for each in self.placed]):
            raise InputError(self._describe_overlap(*pair))
        return self

    def _describe_overlap(self, *numbers: int) -> str:
        (head, i), (other_head, j) = (divmod(each, len(self.layers)) for each in numbers)
        if head != other_head:
            return (
                f"[[layers]] {i + 1} of [[heads]] {head + 1} and [[layers]] {j + 1} of [[heads]] "
                f"{other_head + 1} overlap. Give each head a turn or a shift of its own."
            )
        first, second = self.layers[i], self.layers[j]
        turned = " once turned" * any(first.turn + second.turn)
        return (
            f"[[layers]] {i + 1} (z from {first.top:g} to {first.bottom:g} mm) and {j + 1} "
            f"({second.top:g} to {second.bottom:g} mm) overlap{turned}. "
            "Move one with top or offset; the camera looks along +z."
        )

    @property
    def placed(self) -> list[Placed]:
        """Every stack of every head, head by head."""
        found = []
        for number, head in enumerate(self.heads or [Head()]):
            outer = _rotation(head.turn)
            for stack in self.layers:
                inner, centre = _rotation(stack.turn), np.mean(stack.corners, axis=0)
                shift = outer @ (centre - inner @ centre) + head.shift
                found.append(Placed(stack, number, outer @ inner, shift))
        return found

    @property
    def corners(self) -> tuple[Vector, Vector]:
        """The lowest and the highest x, y and z of any layer."""
        vertices = np.concatenate([each.vertices for each in self.placed])
        return vertices.min(axis=0), vertices.max(axis=0)

    @property
    def roles_give_order(self) -> bool:
        """Whether every event is one hit that can only be the scatter, and one other."""
        return self.most_hits == 2 and all(stack.role != "both" for stack in self.layers)

    @property
    def has_fixed_order(self) -> bool:
        """Whether roles and heights order the hits, with no need of a likelihood."""
        return self.roles_give_order or self.order == "height"

    @property
    def is_layered(self) -> bool:
        """Whether it is one head of level layers that records pairs of pixel centres."""
        level = not any(any(each.turn) or each.depth_sigma is not None for each in self.layers)
        return level and self.most_hits == 2 and self.heads in ((), (Head(),))

    def energy_window(self, line: float) -> tuple[float, float]:
        """The range of E₁ + E₂ that counts as the line: `window` FWHM of the worst layer."""
        fwhm = max(stack.resolution.fwhm(line) for stack in self.layers if stack.role != "passive")
        half = max(self.window * float(fwhm), _LEAST_HALF_WINDOW)
        return max(line - half, 0.0), line + half

    def to_toml(self) -> str:
        """A TOML file that loads as this camera."""
        settings = self.model_dump(exclude_none=True)
        stacks, heads = settings.pop("layers"), settings.pop("heads")
        if self.most_hits == 2:
            del settings["most_hits"]
        if self.roles_give_order and self.order == "likelihood":
            del settings["order"]
        for stack in stacks:
            if not any(stack["turn"]):
                del stack["turn"]
        tables = ["[[layers]]\n" + _toml_table(each) for each in stacks]
        tables += ["[[heads]]\n" + _toml_table(each) for each in heads]
        return "\n".join([_toml_table(settings), *tables])

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows the camera's drawing."""
        from conebin.views.figures.camera import camera_figure

        return camera_figure(self)._repr_png_()

    def fingerprint(self) -> str:
        """A hash of all that affects the physics; names and spellings do not count."""
        stacks = [
            [
                each.substance.atoms,
                each.substance.density,
                each.shape,
                each.step,
                each.model_dump(exclude={"material", "density", "pitch", "spacing"}),
            ]
            for each in self.layers
        ]
        readout = [self.window, self.most_hits, self.roles_give_order or self.order]
        heads = [each.model_dump() for each in self.heads or [Head()]]
        physics = json.dumps([readout, self.electron_range, stacks, heads], sort_keys=True)
        return hashlib.sha256(physics.encode()).hexdigest()[:16]


def _toml_table(settings: dict[str, Any]) -> str:
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in settings.items())


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml_table(value).splitlines()) + " }"
    # JSON's numbers, lists and strings are TOML's too, but for the DEL character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
