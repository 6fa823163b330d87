"""How a grid lies flat, for drawing and for files: a raster with a ruler along each axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from conebin.support.arrays import Index, Matrix, Vector

if TYPE_CHECKING:
    from conebin.grids.grid import Grid

Path = list[list[float]]
"""A curve on the raster, as its coordinates across and up."""


@dataclass(frozen=True)
class Ruler:
    """One axis of a raster, in equal steps."""

    name: str
    label: str
    edges: Vector
    flipped: bool = False
    """Whether it increases to the left."""
    wraps: bool = False
    """Whether people count it from 0 to 360."""

    @property
    def centres(self) -> Vector:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def step(self) -> float:
        return self.length / (len(self.edges) - 1)


class Flat:
    """A raster of two axes, or of three that are seen in slices.

    Here its elements are the grid's own cells, and its coordinates are the positions themselves.
    """

    resampled: ClassVar[bool] = False
    """Whether a cell may fill several elements, or an element show no cell."""
    oblique = False
    """Whether the coordinates that people quote must be read from the `graticule`."""

    def __init__(self, grid: "Grid", rulers: Sequence[Ruler]) -> None:
        self.grid, self.rulers = grid, tuple(rulers)
        self.shape = tuple(len(ruler.edges) - 1 for ruler in rulers)
        self.names = tuple(ruler.name for ruler in rulers)
        self.sliced = len(rulers) > 2

    def project(self, positions: Matrix) -> Matrix:
        """The coordinates on the rulers, along the last axis."""
        return positions

    def positions(self, coordinates: Matrix) -> Matrix:
        """Undoes `project`. NaN where the raster shows no place."""
        return coordinates

    def seen_at(self, direction: Vector, distance: float | None) -> Vector | None:
        """The position of something in this direction, if the grid's space holds it."""
        return distance * direction if distance else None

    def centres(self) -> Matrix:
        """The position at the centre of each element."""
        mesh = np.meshgrid(*(ruler.centres for ruler in self.rulers), indexing="ij")
        return self.positions(np.stack(mesh, axis=-1))

    @cached_property
    def cells(self) -> Index:
        """The cell that each element shows, or −1."""
        return np.arange(self.grid.pixels).reshape(self.shape)

    def raster(self, values: np.ndarray) -> np.ndarray:
        """`values`, whose last axis runs over the cells, on the rulers."""
        return values.reshape(*values.shape[:-1], *self.shape)

    def element_of(self, cell: int) -> tuple[int, ...]:
        """The element in the middle of a cell."""
        return tuple(map(int, np.unravel_index(cell, self.shape)))

    def faces(self) -> list[tuple[int, int]]:
        """The pairs of axes that are worth a picture."""
        pairs = list(combinations(range(len(self.shape)), 2))
        wide = [pair for pair in pairs if all(self.shape[axis] > 1 for axis in pair)]
        return wide or [max(pairs, key=lambda pair: sum(self.shape[axis] for axis in pair))]

    def outline(self, position: Vector, major: float, minor: float, angle: float) -> list[Path]:
        """An ellipse of the grid's `error_shape`. In slices there is none: each draws a circle."""
        return []

    def graticule(self) -> list[tuple[Path, float, int]]:
        """Lines of one coordinate, each with its value and the point that a label suits."""
        return []

    def facts(self) -> dict[str, str]:
        """What a reader needs beside the rulers."""
        return {}

    def keywords(self) -> dict[str, Any]:
        """The FITS world coordinates of the raster, with each `flipped` axis stored backward."""
        return axis_keywords(
            CTYPE=[name.upper() for name in self.names],
            CUNIT=[self.grid.unit] * len(self.shape),
            CRPIX=[1.0] * len(self.shape),
            CRVAL=[float(ruler.centres[0]) for ruler in self.rulers],
            CDELT=[ruler.step for ruler in self.rulers],
        )


def axis_keywords(**values: Sequence[Any]) -> dict[str, Any]:
    per_axis = list(zip(*values.values(), strict=True))
    return {"WCSAXES": len(per_axis)} | {
        f"{key}{number}": value
        for number, axis in enumerate(per_axis, 1)
        for key, value in zip(values, axis, strict=True)
    }
