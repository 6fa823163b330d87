"""Maximise Σ Y log(Pn) − Σ e n − κ R(n) at one strength κ, by L-BFGS in √n, which needs no bounds.

Columns that have emptied leave the operator, and a pass over all of them ends the fit.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conebin.estimation.operator import EStep, Operator
from conebin.estimation.roughness import Roughness
from conebin.support.arrays import Index, Mask, Vector
from conebin.support.progress import track

REMEMBERED = 20

REVIVED, FADED, EMPTY = 0.1, 0.03, 0.001
"""Values of √n, or parts of its mean if that is under 1. Every slope vanishes at √n = 0, so an
empty column keeps a trace, and gets a new start when it would gain."""

ROUGH = 10
"""A fit is near the top once its slopes are within this many times those that end it."""

OWN_SHARE = 0.1
"""About how much of a bright pixel's bins is its own doing. That share grows about as √n."""

COPIED_BELOW, NARROWED_BELOW = 0.4, 0.9
"""Faded columns leave once the others are less than this part: with a copy, and without."""


@dataclass(frozen=True)
class Sample:
    """Counts in some of the bins, and the part of each column's events that those bins take."""

    counts: Vector
    exposure: Vector


class Point(NamedTuple):
    roots: Vector
    """√n, of either sign."""
    value: float
    rise: Vector
    """The gradient in n. It is zero for columns that have left."""
    stiffness: Vector
    state: EStep

    @property
    def slopes(self) -> Vector:
        return 2 * self.roots * self.rise

    @property
    def steepest(self) -> float:
        return float(np.abs(self.slopes).max())


class Climb:
    """One fit, of at most about `passes` passes."""

    def __init__(
        self,
        operator: Operator,
        sample: Sample,
        roughness: Roughness,
        strength: float,
        passes: int,
    ) -> None:
        self._whole, self._sample, self._roughness = operator, sample, roughness
        self._strength, self._passes = strength, passes
        self._pairs: deque[tuple[Vector, Vector, float]] = deque(maxlen=REMEMBERED)
        self._use(operator, np.arange(operator.shape[1]))

    def run(
        self, roots: Vector, slope: float, is_hopeless: Callable[[Point], bool] = lambda _: False
    ) -> tuple[Point, bool]:
        """The top, over all columns, and whether no slope there is steeper than `slope`.

        Once near the top, it asks whether going on `is_hopeless`.
        """
        with track("Smoothing") as self._advance:
            return self._run(roots, slope, is_hopeless)

    def _run(
        self, roots: Vector, slope: float, is_hopeless: Callable[[Point], bool]
    ) -> tuple[Point, bool]:
        unit, seen = min(np.abs(roots).mean(), 1), roots != 0
        point, enough = self._at(roots), ROUGH * slope
        waking, returned = seen & (point.rise > 0), np.zeros(roots.size, bool)
        while True:
            revived = waking & (np.abs(point.roots) < REVIVED * unit)
            roots = np.where(revived, REVIVED * unit, point.roots)
            point = self._on_fewer(point._replace(roots=roots), unit, returned) or self._at(roots)
            while point.steepest > slope:
                if point.steepest < enough:
                    slope, enough = enough if is_hopeless(point) else slope, 0
                elif higher := self._step(point):
                    point = self._on_fewer(higher, unit, returned) or higher
                else:
                    break
            is_flat, left = point.steepest <= slope, np.ones(roots.size, bool)
            left[self._held] = False
            if not left.any():
                return point, is_flat
            self._use(self._whole, np.arange(roots.size))
            point = self._at(point.roots)
            waking = seen & left & (2 * REVIVED * unit * point.rise > slope)
            is_top = not waking.any() and point.steepest <= slope
            if is_top or not is_flat or self._passes <= 0:
                return point, is_top
            returned |= waking if waking.any() else left

    def _use(self, part: Operator, held: Index) -> None:
        self._part, self._held = part, held

    def _on_fewer(self, point: Point, unit: float, staying: Mask) -> Point | None:
        """The point without the columns that are fading, if that drops enough of them."""
        fading = ((np.abs(point.roots) < FADED * unit) & (point.rise < 0) & ~staying)[self._held]
        limit = NARROWED_BELOW if self._part.narrows_freely else COPIED_BELOW
        if not 0 < 1 - fading.mean() < limit:
            return None
        roots, gone = point.roots.copy(), self._held[fading]
        roots[gone] = EMPTY * unit * np.sign(roots[gone])
        for moved, change, _ in self._pairs:
            moved[gone] = change[gone] = 0
        self._use(self._part.narrowed(np.flatnonzero(~fading)), self._held[~fading])
        return self._at(roots)

    def _at(self, roots: Vector) -> Point:
        counts, held, exposure = roots**2, self._held, self._sample.exposure
        state = self._part.e_step(counts[held], self._sample.counts)
        penalty, push, stiffness = self._roughness(counts)
        rise = np.zeros(roots.size)
        rise[held] = state.gradient - (exposure + self._strength * push)[held]
        self._passes -= 1
        self._advance(1)
        value = state.log_model - float(exposure @ counts) - self._strength * penalty
        return Point(roots, value, rise, stiffness, state)

    def _step(self, point: Point) -> Point | None:
        """A higher point, unless rounding or the limit on passes forbids it."""
        slopes = point.slopes
        direction = self._direction(point)
        gain, length = float(slopes @ direction), 1.0
        while self._passes > 0 and gain > 0 and length > 1e-12:
            new = self._at(point.roots + length * direction)
            ahead = new.slopes
            gained = new.value - point.value
            if abs(gained) < 1e-12 * abs(point.value):  # Rounding hides it, but not the slopes.
                gained = length * (gain + float(ahead @ direction)) / 2
            if gained >= 1e-4 * length * gain:
                moved, change = length * direction, slopes - ahead
                if (curvature := float(moved @ change)) > 0:
                    self._pairs.append((moved, change, curvature))
                return new
            length *= min(max(length * gain / (length * gain - gained) / 2, 0.05), 0.5)
        if not self._pairs or self._passes <= 0:
            return None
        self._pairs.clear()
        return self._step(point)

    def _direction(self, point: Point) -> Vector:
        """The two-loop recursion, round a guess at each column's own curvature."""
        counts = point.roots**2
        sky = counts[: self._roughness.pixels]
        bright = (sky @ sky + 1e-300) / (sky.sum() + 1e-300)
        own = np.minimum(OWN_SHARE * (np.sqrt(counts / bright) + 0.01), 1)
        diagonal = 4 * (own + self._strength * counts * point.stiffness) + 2 * np.abs(point.rise)
        direction, mix = point.slopes, []
        for moved, change, curvature in reversed(self._pairs):
            mix.append(moved @ direction / curvature)
            direction -= mix[-1] * change
        direction /= diagonal
        if not self._pairs:
            return direction * 2 * OWN_SHARE
        _, change, curvature = self._pairs[-1]
        direction *= curvature / (change @ (change / diagonal) + 1e-300)
        for moved, change, curvature in self._pairs:
            direction += (mix.pop() - change @ direction / curvature) * moved
        return direction
