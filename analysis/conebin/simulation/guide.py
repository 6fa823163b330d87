"""What weighted transport expects each choice to be worth.

A choice is taken in proportion to its true chance times its worth, and the weight makes up the
difference. Every choice that could lead to an event is worth at least LEAST_WORTH, so these guesses
set the noise of a result and never its mean.
"""

from typing import NamedTuple

import numpy as np

from conebin.cameras.camera import Camera
from conebin.physics.absorption import absorbed_after_scatter
from conebin.simulation.tables import ENERGIES, as_table
from conebin.support.arrays import Matrix

LEAST_WORTH = 1e-3


class Guide(NamedTuple):
    line: float
    windows: Matrix
    # By stack and energy, of a scatter in the second pixel, against 1 for an absorption there.
    second_scatter: Matrix
    # By stack, of a collision that must leave its pixel unfired.
    unseen: Matrix
    # Of a scatter in the first pixel.
    first_scatter: float = 0.1
    # Histories whose weight times worth is below this play Russian roulette.
    cutoff: float = 1e-4


def make_guide(camera: Camera, line: float, windows: Matrix) -> Guide:
    # A choice that succeeds in a share s of cases is best taken as if it were worth √s.
    windows = np.ascontiguousarray(windows, dtype=np.float64)
    in_bands = np.sum(np.diff(np.minimum(windows, line))) / line
    below_line = np.sum(np.diff(windows[windows[:, 1] < line])) / line
    second_scatter = [
        np.hypot(
            1.3 * absorbed_after_scatter(stack.substance, stack.cell, ENERGIES),
            np.sqrt(0.3 * below_line),
        )
        for stack in camera.layers
    ]
    unseen = [
        np.sqrt(2 * min(in_bands, 1 if stack.role == "passive" else stack.threshold / line))
        for stack in camera.layers
    ]
    return Guide(
        line=float(line),
        windows=windows,
        second_scatter=as_table(np.clip(second_scatter, LEAST_WORTH, 1).reshape(1, -1)),
        unseen=as_table(np.clip([unseen], LEAST_WORTH, 1)),
    )
