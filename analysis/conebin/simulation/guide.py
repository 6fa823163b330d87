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
    windows: Matrix
    # By stack and energy, of a scatter in the last pixel, against 1 for an absorption there.
    last_scatter: Matrix
    # By stack, of a collision that must leave its pixel unfired.
    unseen: Matrix
    # Of an absorption in the first pixel, whose electron or X-ray must reach a second.
    first_absorption: float
    # Of a scatter in the first pixel.
    first_scatter: float = 0.1
    # Histories whose weight times worth is below this play Russian roulette.
    cutoff: float = 1e-4


def make_guide(camera: Camera, line: float, windows: Matrix) -> Guide:
    # A choice that succeeds in a share s of cases is best taken as if it were worth √s.
    windows = np.ascontiguousarray(windows, dtype=np.float64)
    in_bands = np.sum(np.diff(np.minimum(windows, line))) / line
    below_line = np.sum(np.diff(np.minimum(windows, 0.95 * line))) / line
    stacks = [each.stack for each in camera.placed]
    last_scatter = [
        np.hypot(
            1.3 * absorbed_after_scatter(stack.substance, stack.cell, ENERGIES),
            np.sqrt(0.3 * below_line),
        )
        for stack in stacks
    ]
    unseen = [
        np.sqrt(2 * min(in_bands, 1 if stack.role == "passive" else stack.threshold / line))
        for stack in stacks
    ]
    spills = 0.02 if camera.roles_give_order else 0.4
    return Guide(
        windows=windows,
        last_scatter=as_table(np.clip(last_scatter, LEAST_WORTH, 1).reshape(1, -1)),
        unseen=as_table(np.clip([unseen], LEAST_WORTH, 1)),
        first_absorption=max(spills * camera.electron_range, LEAST_WORTH),
    )
