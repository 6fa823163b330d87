"""The parts of a fit that are not pixels: places of points, and shapes with a free level."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conebin.support.arrays import Matrix, Vector


class Place(NamedTuple):
    """One plane of a domain, and a position in it."""

    plane: int
    position: Vector
    size: float = 0.0
    """The radius of a disc of emission round it."""


@dataclass(frozen=True, eq=False)
class Halves:
    """Two estimates of some rows that share no noise, as (2, rows, bins).

    `sharp` is unbiased. `soft` is smoother, and its first row is positive.
    """

    sharp: Matrix
    soft: Matrix

    @classmethod
    def noiseless(cls, column: Vector) -> "Halves":
        both = np.broadcast_to(column.astype(np.float32), (2, 1, len(column)))
        return cls(both, both)


@dataclass(frozen=True, eq=False)
class Template:
    """A `smooth` distribution over all bins, in one `band`, with what is known of its noise."""

    smooth: Vector
    halves: Halves
    band: int
    noise: float = 0.0
    """One over the effective number of events behind it."""
    shuffled: bool = False
    """Whether it is the product of the observation's own distributions of axis and θ."""


@dataclass(frozen=True, eq=False)
class Component:
    """A background, or emission that is spread over the sky."""

    column: Vector
    """On the problem's rows."""
    name: str = ""
    """Only a projection's backgrounds have one."""
    template: Template | None = None
    """Where empty bins count too, a background's distribution over all of them."""
    sky: Vector | None = None
    """Each sky column's share of the events."""
    place: Place | None = None
    """The middle of a blob of extended emission."""
    is_rough: bool = False
    """Whether a background's shape is too far from any true one for its level to mean anything."""
    is_measured: bool = False
    """Whether it comes from other events, and so replaces a shape that is fitted to these."""

    @property
    def halves(self) -> Halves | None:
        return self.template.halves if self.template else None

    @property
    def noise(self) -> float:
        return self.template.noise if self.template else 0.0

    def repeats(self, other: "Component") -> bool:
        """Whether a fit could not tell their levels apart."""
        return bool(np.allclose(self.column, other.column, atol=0))
