"""Bins for cones, which bound the work however many events there are.

Cones are binned by how they pass a field: by the angle ψ from its centre to their axis, the
axis's azimuth φ about the centre, and their ARM at the centre. Only that ARM needs fine bins in
a small field, so this takes far fewer bins than a grid of axes and θ that is as sharp.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from conebin.responses.cone.cones import Cones
from conebin.support.arrays import Index, Matrix, Vector

PSI = np.linspace(0, np.pi, 721)
_WIDEST_STEP = np.radians(6)
_GROWTH = 1.2
_HELD = 1 << 20


@dataclass(frozen=True)
class Cap:
    """The directions within `radius` (radians) of the z axis, once turned by `rotation`."""

    rotation: Matrix
    radius: float


def merge_cones(
    parts: Iterable[Cones], cap: Cap, step: float, limit: int, long_lever: float = np.inf
) -> tuple[Cones, float]:
    """One mean cone for each occupied bin, and the step that the bins ended with.

    Within the cap, the ARMs of cones that share a bin differ by about `step` radians at most.
    The step grows until no more than `limit` bins are occupied. Cones whose lever arms exceed
    `long_lever`, in mm, are kept apart from the others.
    """
    rows: Matrix = np.empty((6, 0))
    for part in parts:
        rows = np.concatenate([rows, _describe(part, cap, long_lever)], axis=1)
        rows, step = _merge_down(rows, cap, step, max(limit, _HELD))
    rows, step = _merge_down(rows, cap, step, limit)
    psi, phi, arm, log_levers, _, weights = rows
    axes = np.stack([np.sin(psi) * np.cos(phi), np.sin(psi) * np.sin(phi), np.cos(psi)], axis=1)
    return Cones(
        axes @ cap.rotation.T, np.clip(psi + arm, 0, np.pi), weights, None, np.exp(log_levers)
    ), step


def _describe(cones: Cones, cap: Cap, long_lever: float) -> Matrix:
    x, y, z = cap.rotation.T @ cones.axes.T
    psi = np.arccos(np.clip(z, -1, 1))
    log_levers = cones.traits[0]
    rows = [psi, np.arctan2(y, x), cones.theta - psi, log_levers, log_levers > np.log(long_lever)]
    return np.array([*rows, cones.weights])[:, cones.weights > 0]


def _merge_down(rows: Matrix, cap: Cap, step: float, limit: int) -> tuple[Matrix, float]:
    while True:
        occupied, bins = np.unique(_bins(rows, cap, step), return_inverse=True)
        if len(occupied) <= limit:
            break
        step *= max(_GROWTH, (len(occupied) / limit) ** (1 / 3))
    weights = np.bincount(bins, rows[-1])
    means = [np.bincount(bins, values * rows[-1]) / weights for values in rows[:-1]]
    return np.array([*means, weights]), step


def _bins(rows: Matrix, cap: Cap, step: float) -> Index:
    psi, phi, arm, _, is_long, _ = rows
    rings, sectors = axis_bins(cap.radius, step, _WIDEST_STEP)
    nearest = np.rint(psi * ((len(PSI) - 1) / np.pi)).astype(np.intp)
    ring = rings[nearest]
    sector = ((phi + np.pi) * (sectors[ring] / (2 * np.pi))).astype(np.int64)
    # Cones that miss the cap reach it with their smooth tails only: their bins widen with the miss.
    reach = cap.radius + 8 * step
    miss = np.maximum(np.abs(arm) - reach, 0)
    steps = (np.abs(arm) - miss) / step + 8 * np.log1p(miss / (8 * step))
    band = np.rint(np.copysign(steps, arm)).astype(np.int64)
    return (ring << 42) + (sector << 22) + 2 * band + (is_long > 0.5)


def axis_bins(radius: float, step: float, widest: float) -> tuple[Index, Vector]:
    """The ring that each of `PSI` falls in, and the number of sectors in each ring."""
    reach = np.sin(min(radius, np.pi / 2))
    # How fast the ARM can change, somewhere in the cap, with ψ and with φ.
    ratio = reach / np.maximum(np.sin(PSI), reach)
    along_psi = np.maximum(1 - np.sqrt(1 - ratio**2), step / max(step, widest))
    along_phi = np.minimum(np.sin(PSI), reach)
    rings = (np.cumsum(along_psi) * (PSI[1] / step)).astype(np.int64)
    fastest = np.zeros(rings[-1] + 1)
    np.maximum.at(fastest, rings, along_phi)
    return rings, np.maximum(np.ceil(2 * np.pi * fastest / step), 8)
