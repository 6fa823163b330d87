"""A sky of a few point sources and some components whose shape is fixed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from conebin.grids.grid import Grid
from conebin.responses.components import Component, Place
from conebin.support.arrays import Mask, Matrix, Vector

_NEGLIGIBLE = 0.001


@dataclass(frozen=True, eq=False)
class Mixture:
    """`counts` and `levels` are the events of each source and of each component."""

    places: tuple[Place, ...]
    counts: Vector
    components: tuple[Component, ...]
    levels: Vector

    @classmethod
    def of(cls, components: Sequence[Component]) -> "Mixture":
        """With no sources, and no events."""
        return cls((), np.zeros(0), tuple(components), np.zeros(len(components)))

    def positions(self, grid: Grid) -> Matrix:
        """Of the sources, one a row."""
        return (
            np.array([each.position for each in self.places]) if self.places else grid.points()[:0]
        )

    @property
    def amounts(self) -> Vector:
        return np.concatenate([self.counts, self.levels])

    @property
    def blobs(self) -> list[tuple[Place, float]]:
        """The extended emission, as places and their events."""
        pairs = zip(self.components, self.levels.tolist(), strict=True)
        return [(each.place, level) for each, level in pairs if each.place and level > 0]

    @property
    def from_outside(self) -> float:
        """The events that are put down to emission beyond a cube's field."""
        pairs = zip(self.components, self.levels.tolist(), strict=True)
        return sum(level for each, level in pairs if each.template and not each.name)

    def free(self, parameters: int) -> Mask:
        """All of so many parameters but the levels at zero, which a step would make negative."""
        others = parameters - len(self.amounts)
        return np.pad(self.levels > 0, (len(self.places), others), constant_values=True)

    def with_amounts(self, amounts: Vector) -> "Mixture":
        counts, levels = np.split(np.maximum(amounts, 0), [len(self.places)])
        return replace(self, counts=counts, levels=levels)

    def with_source(self, place: Place, counts: float) -> "Mixture":
        return replace(self, places=(*self.places, place), counts=np.append(self.counts, counts))

    def without(self, *sources: int) -> "Mixture":
        kept = [k for k in range(len(self.places)) if k not in sources]
        return replace(self, places=tuple(self.places[k] for k in kept), counts=self.counts[kept])

    def with_components(self, components: Sequence[Component]) -> "Mixture":
        """They are added with no events."""
        levels = np.pad(self.levels, (0, len(components)))
        return replace(self, components=(*self.components, *components), levels=levels)

    def keeping(self, chosen: Mask | Sequence[bool]) -> "Mixture":
        """Only the `chosen` components, and the named ones."""
        kept = [k for k, each in enumerate(self.components) if chosen[k] or each.name]
        components = tuple(self.components[k] for k in kept)
        return replace(self, components=components, levels=self.levels[kept])

    def trimmed(self) -> "Mixture":
        """Without the broad components that hold next to nothing."""
        is_blob = np.array([each.place is not None for each in self.components], bool)
        return self.keeping(self.levels > np.where(is_blob, 0, _NEGLIGIBLE * self.amounts.sum()))
