"""How often `info` names made-up mixtures of nuclides rightly: `python -m validation.nuclides`.

The spectra come from a rough model of a detector that shares nothing with the naming but the table
of lines. Each line brings its Compton continuum, backscatter, escape peaks and sums.
"""

import numpy as np

from conebin.events.identify import identify
from conebin.events.table import make_events
from conebin.physics.nuclides import nuclides

MASS = 511.0
# FWHM in keV, as the coefficients of 1 and of √E.
DETECTORS = {"germanium": (1.5, 0.05), "CZT": (4, 0.25), "scintillator": (0, 1.7)}
# These have the lines of another, or hardly give a cone.
NOT_TOLD_APART = ("Ge-68", "Tl-208", "Am-241", "Cd-109")


def scattered(energy, cosine):
    return energy / (1 + energy / MASS * (1 - cosine))


def spectrum(strengths, detector, random):
    """Events with so many fully absorbed photons of each nuclide."""
    parts, peaks = [], []
    for name, strength in strengths.items():
        lines, yields = np.array(list(nuclides()[name].items())).T
        seen = yields / lines / (1 + (150 / lines) ** 6)
        for line, count in zip(lines, random.poisson(strength * seen / seen.sum()), strict=True):
            pairs = int(0.15 * count * max(line / 1022 - 1, 0) ** 2)
            peaks.append(np.full(count, line))
            parts += [
                line - scattered(line, random.uniform(-1, 1, int(count * line / 400))),
                scattered(line, -1 + 0.7 * random.random(count // 8) ** 2),
                np.repeat([line - MASS, line - 2 * MASS, line - 25], [pairs, pairs, count // 40]),
            ]
    full = np.concatenate(peaks)
    sums = random.choice(full, (2, len(full) // 100)).sum(axis=0)
    total = np.concatenate([*parts, full, sums])
    constant, root = DETECTORS[detector]
    total = random.normal(total, np.hypot(constant, root * np.sqrt(np.abs(total))) / 2.355)
    total = total[total > 60]
    return make_events({"e1": total / 3, "e2": 2 * total / 3})


def main():
    random = np.random.default_rng(0)
    names = [name for name in nuclides() if name not in NOT_TOLD_APART]
    for detector in DETECTORS:
        for size in (1, 3):
            mixtures = [[name] for name in names]
            if size > 1:
                mixtures = [random.choice(names, size, replace=False).tolist() for _ in names]
            missed, false = [], []
            for mixture in mixtures:
                found = identify(spectrum(dict.fromkeys(mixture, 10_000), detector, random))
                missed += [name for name in mixture if name not in found.nuclides]
                false += [f"{n} in {'+'.join(mixture)}" for n in found.nuclides if n not in mixture]
            total = size * len(mixtures)
            print(f"{detector}, {size} at a time: {total - len(missed)} of {total} named, ", end="")
            print(f"{len(false)} false\n  missed: {', '.join(missed)}\n  false: {', '.join(false)}")


if __name__ == "__main__":
    main()
