"""A grid that conebin does not have: a sunflower of cells round the camera's axis."""

from dataclasses import dataclass

import numpy as np

from conebin.grids.sphere import Directions

HEIGHT = 1 - np.cos(np.radians(25))


@dataclass(frozen=True)
class Sunflower(Directions):
    shape: tuple[int, ...] = (600,)
    frame: str = "camera"

    marker = "seed"
    dims = ("seed",)

    @classmethod
    def from_dataset(cls, dataset):
        return cls((dataset.sizes["seed"],), dataset.attrs["frame"])

    def points(self):
        seeds = np.arange(self.pixels) + 0.5
        z, turn = 1 - HEIGHT * seeds / self.pixels, seeds * np.pi * (3 - np.sqrt(5))
        across = np.sqrt(1 - z**2)
        return np.column_stack([across * np.cos(turn), across * np.sin(turn), z])

    def cell_sizes(self):
        return np.full(self.pixels, 2 * np.pi * HEIGHT / self.pixels)
