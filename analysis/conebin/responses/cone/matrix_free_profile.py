"""An ARM profile in the form that the matrix-free kernels read: compact, and in a few pieces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conebin.support.arrays import Matrix, Vector
from conebin.support.lanes import WIDTH

_SAMPLES = np.sinh(np.linspace(-10, 10, 8001)) / 10
"""Where a profile is looked at, in widths: finely near 0, and out to a thousand."""

CUT = 0.01
_PIECES = WIDTH - 2
_FAINTEST_TAIL = 1e-3
"""The tail is followed to this part of the cut."""


@dataclass(frozen=True, eq=False)
class CompactProfile:
    """K(t) for t = ARM / FWHM: quadratic pieces in z = t / (|t| + warp), zero past `reach`."""

    fwhm: float
    """In the widths that the fitted function took."""
    reach: tuple[float, float]
    warp: float
    scale: float
    offset: float
    coefficients: Matrix
    """(3, WIDTH). Piece floor(z · scale + offset) applies; the first and the last are zero."""
    tail: "CompactProfile | None" = None
    """What was cut off, roughly."""

    def __call__(self, x: Vector) -> Vector:
        """K at x widths."""
        z = x / (np.abs(x) + self.warp * self.fwhm)
        piece = np.clip(z * self.scale + self.offset, 0, WIDTH - 1).astype(int)
        constant, linear, quadratic = self.coefficients[:, piece]
        return np.maximum(constant + z * (linear + z * quadratic), 0)


def compact_profile(profile: Callable[[Vector], Vector], cut: float = CUT) -> CompactProfile:
    """`profile` p, a function of ARM / width, ended where it falls to c = `cut` times its peak.

    K = p − c²/p, which goes to zero without a step and leaves the core all but unchanged. A pass
    takes time in proportion to the reach: at the default, ±1.3 FWHM for a Gaussian and ±5 for a
    Lorentzian.
    """
    values = profile(_SAMPLES)
    if not (np.isfinite(values).all() and values.min() >= 0 < values.max() and 0 < cut < 0.5):
        raise ValueError("a profile must be finite, not negative and not all zero; 0 < cut < 0.5")
    level = cut * values.max()
    fwhm = float(np.ptp(_span(values > values.max() / 2)))

    def tail(x: Vector) -> Vector:
        return np.minimum(profile(x), level**2 / np.maximum(profile(x), level))

    rest = _fitted(tail, _span(values > level * _FAINTEST_TAIL), fwhm, None)
    return _fitted(lambda x: profile(x) - tail(x), _span(values > level), fwhm, rest)


def _span(inside: np.ndarray) -> Vector:
    """The samples next outside the first and the last that are `inside`."""
    return np.pad(_SAMPLES, 1, "edge")[np.flatnonzero(inside)[[0, -1]] + np.array([0, 2])]


def _fitted(
    function: Callable[[Vector], Vector], span: Vector, fwhm: float, tail: CompactProfile | None
) -> CompactProfile:
    """Parabolas through each piece's ends and middle, at the warp that misplaces the least area."""
    reach = span / fwhm

    def at(warp: float) -> CompactProfile:
        low, high = reach / (np.abs(reach) + warp)
        z = np.linspace(low, high, 2 * _PIECES + 1)
        values = function(fwhm * warp * z / (1 - np.abs(z)))
        three = 2 * np.arange(_PIECES)[:, None] + np.arange(3)
        solved = np.linalg.solve(z[three, None] ** np.arange(3), values[three, None])[..., 0]
        scale, pieces = _PIECES / (high - low), np.pad(solved.T, ((0, 0), (1, 1)))
        return CompactProfile(fwhm, tuple(reach), warp, scale, 1 - low * scale, pieces, tail)

    wanted, steps = function(_SAMPLES), np.gradient(_SAMPLES)
    trials = map(at, np.geomspace(0.3, 30, 40).tolist())
    return min(trials, key=lambda trial: np.abs(trial(_SAMPLES) - wanted) @ steps)
