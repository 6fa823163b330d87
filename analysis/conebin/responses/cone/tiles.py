"""Sums of many far cones, a small tile of the sky at a time.

Across a tile, cones whose axes lie alike round its centre run side by side, so a few thousand bins
of axes stand for any number of cones. Each bin's histogram of the ARM at the centre is broadened by
the profile, and then read off at each cell.
"""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.methods import one_blas_thread
from conebin.events.arm_profile import ANGLES, ArmProfile
from conebin.responses.cone.cones import Cones, in_lanes
from conebin.responses.cone.kernels import TILE, Points, arccos, kernel, sums_of_rows
from conebin.responses.cone.merging import PSI, axis_bins
from conebin.support import lanes
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.lanes import WIDTH, load
from conebin.support.parallel import thread_map

# In steps, each a quarter of the wider of a cell and the profile.
_RADIUS, _MARGIN, _FAR_NODES = 17, 8, 16
"""Of a tile; beyond it, of even nodes for the ARM; and the ever wider nodes out to 180°."""
_READINGS = 3
"""Of a broadened histogram, in each step."""
_LARGEST_RADIUS, _WIDEST_RING = np.radians([40, 30])
_LAST_PSI = len(PSI) - 1


class Tiles:
    def __init__(self, points: Points, profile: ArmProfile) -> None:
        self._points, self._step = points, max(2 * profile.half_width, points.size) / 4
        step, directions = self._step, points.coordinates[:, :3]
        largest = min(_RADIUS * step, _LARGEST_RADIUS)
        self._tiles = list(_split(directions, np.arange(len(points)), largest))
        radius = max(step, *(radius for _, _, radius in self._tiles))

        rings, counts = axis_bins(radius, step, _WIDEST_RING)
        used, rings = np.unique(rings, return_inverse=True)
        sectors = counts[used].astype(np.intp)
        firsts = np.cumsum(sectors) - sectors
        self._rings = np.array([firsts[rings], sectors[rings]])
        ring = np.repeat(np.arange(len(sectors)), sectors)
        psi = (np.bincount(rings, PSI) / np.bincount(rings))[ring]
        phi = 2 * np.pi * (np.arange(len(ring)) - firsts[ring] + 0.5) / sectors[ring] - np.pi
        axes = [np.sin(psi) * np.cos(phi), np.sin(psi) * np.sin(phi), np.cos(psi)]
        self._bins = Cones(np.transpose(axes), psi, np.ones(len(psi)))

        self._even = int(radius / step) + _MARGIN
        nodes = np.arange(-self._even - _FAR_NODES, self._even + _FAR_NODES + 1.0)
        far = np.maximum(np.abs(nodes) - self._even, 0)
        nodes += np.sign(nodes) * (far / np.maximum(1 - far / _FAR_NODES, 1e-6) - far)
        reach = int(radius / step * _READINGS) + 2
        arms = step * (nodes[:, None] + np.arange(-reach, reach + 1) / _READINGS)
        table = profile.table(points.blurs())[0]
        before, at, after = (np.interp(arms + each, ANGLES, table) for each in (-step, 0, step))
        # Sharing each cone between two nodes has broadened it by this much already.
        self._spread = np.maximum(at - (before - 2 * at + after) / 12, 0).astype(np.float32)

    def __len__(self) -> int:
        return len(self._tiles)

    def sums(self, cones: Cones, weights: Vector) -> Vector:
        """Σ weights · profile(ARM) at each point."""
        unit, sums = weights.max(initial=0) or 1, np.empty(len(self._points))
        packed = in_lanes(len(cones), *cones.axes.T, cones.theta, weights / unit)

        def add(tile: tuple[Index, Matrix, float]) -> None:
            cells, frame, _ = tile
            counts = np.zeros((len(self._bins), len(self._spread)), np.float32)
            work, turn = np.empty((3, TILE), np.float32), frame.astype(np.float32, order="C")
            _count(packed, turn, self._rings, 1 / self._step, self._even, counts, work)
            filled = np.flatnonzero(counts @ np.ones(counts.shape[1], np.float32))
            turned = self._points.coordinates[cells, :3] @ frame.T @ np.eye(3, 4)
            rows = counts[filled] @ self._spread
            sums[cells] = sums_of_rows(self._bins[filled], turned, rows, self._step / _READINGS)

        with one_blas_thread():
            thread_map(add, self._tiles)
        return unit * sums


def _split(
    directions: Matrix, cells: Index, largest: float
) -> Iterator[tuple[Index, Matrix, float]]:
    """Tiles: their cells, three axes of which the last is their centre, and their radius."""
    own = directions[cells]
    centre = own.mean(axis=0) + 1e-9 * own[0]
    centre /= np.sqrt(centre @ centre)
    if (radius := np.arccos(np.clip((own @ centre).min(), -1, 1))) <= largest:
        yield cells, np.vstack([np.linalg.svd(centre[None])[2][1:], centre]), radius
        return
    order = cells[np.argsort(own[:, np.ptp(own, axis=0).argmax()])]
    for half in np.array_split(order, 2):
        yield from _split(directions, half, largest)


@kernel
def _count(
    cones: Matrix,
    frame: Matrix,
    rings: Index,
    scale: float,
    even: int,
    counts: Matrix,
    work: Matrix,
) -> None:
    """Add each cone to the row of its axis's bin, between the two nodes round its ARM."""
    for start in range(0, cones.shape[1], TILE):
        count = TILE if start + TILE < cones.shape[1] else cones.shape[1] - start
        for i in range(0, count, WIDTH):
            a, b, c = (
                load(cones, 0, start + i),
                load(cones, 1, start + i),
                load(cones, 2, start + i),
            )
            x = a * frame[0, 0] + b * frame[0, 1] + c * frame[0, 2]
            y = a * frame[1, 0] + b * frame[1, 1] + c * frame[1, 2]
            psi = arccos(a * frame[2, 0] + b * frame[2, 1] + c * frame[2, 2])
            turn = arccos(x * lanes.inverse_sqrt(x * x + y * y + 1e-30)) * (0.499999 / np.pi)
            steps = (load(cones, 3, start + i) - psi) * scale
            far = lanes.maximum(abs(steps) - even, 0.0)
            node = lanes.minimum(abs(steps), even) + 0.9999 * far / (1.0 + far / _FAR_NODES)
            lanes.store(work, 0, i, psi * (_LAST_PSI / np.pi) + 0.5)
            lanes.store(work, 1, i, 0.5 + lanes.where(y < 0.0, -turn, turn))
            lanes.store(work, 2, i, even + _FAR_NODES + lanes.where(steps < 0.0, -node, node))
        for i in range(count):
            k, below = np.uint32(work[0, i]), np.uint32(work[2, i])
            row = np.uint64(rings[0, k] + np.int64(work[1, i] * np.float32(rings[1, k])))
            weight = cones[4, np.uint64(start + i)]
            upper = weight * (work[2, i] - np.float32(below))
            counts[row, below] += weight - upper
            counts[row, below + np.uint32(1)] += upper
