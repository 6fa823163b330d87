"""How weighted transport spends its photons, as a short pilot run advises."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from conebin.cameras.camera import Camera
from conebin.grids.data_space import DataSpace
from conebin.physics.compton import klein_nishina
from conebin.physics.spectrum import Spectrum
from conebin.simulation.bank import RANDOM_WORDS
from conebin.simulation.guide import make_guide
from conebin.simulation.histories import Strategy, tally_histories
from conebin.simulation.strata import SOURCE, Energies, Sources, make_strata
from conebin.simulation.tables import as_table, make_tables, require_line, require_spectrum
from conebin.support.arrays import Index, Matrix, Vector

_PILOT_PHOTONS = 1_000_000, 250_000  # in a plain camera, and in the others, which are slower
_PILOT_SOURCES = 8
_ENERGY_PARTS = 8192
_DEFENSIVE_SHARE = 0.03  # of the photons, spread over all strata whatever the pilot found
_CUTOFF = 0.4  # of the typical weight
_HEAVIEST = 100.0  # typical weights


class Budget(NamedTuple):
    """A strategy whose weights are near 1, and how to spend and count its photons."""

    strategy: Strategy
    shares: Vector  # of the photons, by stratum
    scale: float  # the cm² that a mean weight of 1 for each photon stands for

    def capped(self, photons: int) -> Strategy:
        # About one history in 10⁸, such as a return to the first pixel, would outweigh all the rest
        # of its source. A limit that grows with the photons costs 10⁻⁴ of the area, and ever less.
        return self.strategy._replace(heaviest=max(_HEAVIEST, photons**0.5))

    def counts(self, photons: int, seeds: Index) -> Index:
        """By source and stratum: each one's share of the photons, rounded up or down at random."""
        ends: Any = np.cumsum(self.shares)[:-1] * photons + seeds[:, -1:] / 2**32
        return np.diff(ends.astype(np.int64), prepend=0, append=int(photons))


def make_budget(
    camera: Camera,
    energy: float | Spectrum,
    windows: Matrix,
    sources: Sources,
    space: DataSpace | None = None,
) -> Budget | None:
    """For events in the windows and, if given, inside `space`. None if the pilot finds none."""
    chosen = np.unique(np.linspace(0, len(sources) - 1, _PILOT_SOURCES).round().astype(int))
    return _budget(camera, energy, tuple(windows.ravel()), sources[chosen].tobytes(), space)


def seeds_of(seed_sequence: np.random.SeedSequence, numbers: Index) -> Index:
    """For each source, the state of its random numbers and one more: its own part of one stream."""
    words = -(-(RANDOM_WORDS + 1) // 2)
    stream = np.random.PCG64(seed_sequence)
    seeds, position = np.empty((len(numbers), words), np.uint64), 0
    for k, number in enumerate(numbers.tolist()):
        seeds[k] = stream.advance(number * words - position).random_raw(words)
        position = (number + 1) * words
    return seeds.view(np.uint32)


def in_even_parts(shares: Vector, parts: int) -> Index:
    """Each index repeated about in proportion to its share of the `parts`, and at least once."""
    return np.repeat(np.arange(len(shares)), np.ceil(shares * parts).clip(1).astype(np.intp))


def spectrum_factors(spectrum: Spectrum, energies: Vector) -> Vector:
    """The weights that undo how much more often than in nature these energies are drawn."""
    drawn = np.bincount(_drawn_ranges(spectrum))
    return (spectrum.columns[2] / drawn * drawn.sum())[spectrum.range_of(energies)]


def _drawn_ranges(spectrum: Spectrum) -> Index:
    return in_even_parts(spectrum.columns[2], _ENERGY_PARTS)


def _energies(camera: Camera, energy: float | Spectrum) -> tuple[Energies, float]:
    """Also a typical energy."""
    if isinstance(energy, Spectrum):
        require_spectrum(energy)
        line, typical = 0.0, float(energy.quantile(0.5))
        ranges = energy.columns[:2, _drawn_ranges(energy)]
    else:
        require_line(round(energy, 6))
        line, typical, ranges = float(energy), float(energy), np.array([[energy], [0]])
    attenuations = [each.stack.substance.attenuation(typical).total for each in camera.placed]
    return Energies(line, np.array(attenuations), as_table(ranges)), typical


@lru_cache(maxsize=32)
def _budget(
    camera: Camera, energy: float | Spectrum, bounds: tuple, sample: bytes, space: DataSpace | None
) -> Budget | None:
    (energies, line), windows = _energies(camera, energy), np.reshape(bounds, (-1, 2))
    tables, strata = make_tables(camera), make_strata(camera, line)
    sources, areas = np.frombuffer(sample, SOURCE).copy(), strata["weight"].copy()
    strata["weight"] = 1
    strategy = Strategy(make_guide(camera, line, windows), energies, strata)
    each = max(200, _PILOT_PHOTONS[bool(tables.features)] // len(strata)) // len(sources)
    moments = tally_histories(
        tables,
        strategy,
        space and DataSpace((1, 1, 1), space.w_limit, space.cos_theta_range),
        sources,
        np.full((len(sources), len(strata)), each),
        seeds_of(np.random.SeedSequence(0), np.arange(len(sources))),
        np.empty((len(sources), len(windows), 1), np.float32),
    ).mean(axis=0)
    mean, root_mean_square = areas * moments[:, 0] / each, areas * np.sqrt(moments[:, 1] / each)
    if not mean.any():
        return None
    defensive = (areas / areas.sum() + 1 / len(strata)) / 2
    shares = root_mean_square / root_mean_square.sum()
    shares += _DEFENSIVE_SHARE * (defensive - shares)
    scale = float(np.sum(root_mean_square**2 / shares) / mean.sum())
    strata["weight"] = areas / shares / scale
    scatters = areas * klein_nishina(line, strata["descent"] @ [1, 0.5])
    first_scatter = float(np.sum(shares * root_mean_square / scatters))
    guide = strategy.guide._replace(first_scatter=first_scatter, cutoff=_CUTOFF)
    return Budget(Strategy(guide, energies, strata), shares, scale)
