"""Weighted transport as a list of events, from which a response of any shape can be summed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from conebin.cameras.camera import Camera
from conebin.physics.spectrum import Spectrum
from conebin.simulation.bank import BEAM_NUMBER, FIRST_FLIGHT, TOWARD_SOURCE, TRUE_ENERGY
from conebin.simulation.histories import record_histories
from conebin.simulation.patches import PATCH, Patches
from conebin.simulation.polarisation import modulation
from conebin.simulation.recording import EVENT_WEIGHT, hit_columns, in_order_of_flight
from conebin.simulation.strata import SOURCE, Sources
from conebin.simulation.strategy import Budget, make_budget, seeds_of, spectrum_factors
from conebin.simulation.tables import centre_of, make_tables
from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.errors import InputError

ANY_ENERGY = 0.0, 1e5  # keV
_PHOTONS_AT_ONCE = 1 << 19


class NoEvents(InputError):
    """The camera records nothing from these sources."""


class WeightedEvents(NamedTuple):
    """A block of events, with the truth about each."""

    columns: dict[str, Any]  # as in an event table: x1 … e2, and `hits` if there may be over two
    weight: Vector
    source: Index
    toward: Matrix  # unit vectors from the first collision to the source
    energy: Vector  # keV, as emitted
    onward: Matrix  # the true direction after the first collision; −`toward` if absorbed there

    def polarised(self, electric: ArrayLike, degree: float = 1.0) -> Vector:
        """The weights for linearly polarised photons, from the azimuth of their first scatter."""
        return self.weight * (1 + degree * self.modulation(electric))

    def modulation(self, electric: ArrayLike) -> Vector:
        """The electric vector is the part of `electric`, (3,) or (n, 3), across each flight."""
        toward, onward, given = self.toward, self.onward, np.asarray(electric, np.float32)
        across = given - toward * np.einsum("...i,...i", toward, given)[:, None]
        along, size2, cosine = (
            np.einsum("ni,ni->n", *pair)
            for pair in ((onward, across), (across, across), (onward, -toward))
        )
        return modulation(self.energy, cosine, along**2 / size2)


def weighted_events(
    camera: Camera,
    energy: float | Spectrum,
    sources: Patches | Matrix,
    photons: int,
    seed: int | np.random.SeedSequence,
    *,
    windows: ArrayLike | None = None,
    tuned_for: Patches | Matrix | None = None,
) -> Iterator[WeightedEvents]:
    """Follow `photons` histories from each source, and yield their events block by block.

    `sources` are far patches, each evenly bright, or (n, 3) near points in mm. Over all blocks, a
    far source's weights sum to its effective area in cm², and a near one's to its chance of an
    event for each photon emitted into 4π. Events are kept if their summed energy lies in one of
    the (bands, 2) `windows`: by default the camera's round a line, and any energy for a spectrum.

    A history gives one event at most, so (Σw)²/Σw² is a true count of effective events.
    A short pilot run tunes the transport, and calls that are `tuned_for` the same sources share it.
    """
    if windows is None:
        windows = ANY_ENERGY if isinstance(energy, Spectrum) else camera.energy_window(energy)
    if not (len(sources) and photons >= 1):
        raise ValueError("transport needs at least one source and one photon")
    sources, fluences = as_sources(camera, sources)
    piloted = sources if tuned_for is None else as_sources(camera, tuned_for)[0]
    budget = make_budget(camera, energy, np.reshape(windows, (-1, 2)).astype(float), piloted)
    if budget is None:
        raise NoEvents(
            f"The camera {camera.name!r} records no event in the energy range. Check its "
            "thresholds and thicknesses (keV and mm) against --line or --energy."
        )
    seed = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    scales = fluences * budget.scale / photons
    for rows, numbers in run_in_blocks(
        camera, budget, sources, np.arange(len(sources)), photons, seed
    ):
        weight = rows[:, EVENT_WEIGHT] * scales[numbers]
        if isinstance(energy, Spectrum):
            weight *= spectrum_factors(energy, rows[:, TRUE_ENERGY])
        yield WeightedEvents(
            columns=hit_columns(camera, rows),
            weight=weight,
            source=numbers,
            toward=rows[:, TOWARD_SOURCE : TOWARD_SOURCE + 3],
            energy=rows[:, TRUE_ENERGY],
            onward=rows[:, FIRST_FLIGHT : FIRST_FLIGHT + 3],
        )


def as_sources(camera: Camera, given: Patches | Matrix) -> tuple[Sources, Vector]:
    """Also the photons/cm² of each: 1 from afar, and for one photon emitted nearby."""
    sources = np.zeros(len(given), SOURCE)
    if np.asarray(given).dtype == PATCH:
        sources["patch"] = given
        return sources, np.ones(len(sources))
    points = np.asarray(given, float)
    if points.shape[1:] != (3,) or not np.isfinite(points).all():
        raise ValueError("sources must be patches, or finite points of shape (n, 3)")
    sources["point"] = points - centre_of(camera)
    # The mean squared distance to the nearest scatterer keeps the weights near 1 everywhere.
    squares = [
        np.sum((points - each.vertices.mean(axis=0)) ** 2, axis=1) + each.vertices.var(0).sum() / 3
        for each in camera.placed
        if each.stack.scatters
    ]
    sources["unit_distance"] = np.sqrt(np.min(squares, axis=0))
    return sources, 100 / (4 * np.pi * sources["unit_distance"] ** 2)


def run_in_blocks(
    camera: Camera,
    budget: Budget,
    sources: Sources,
    streams: Index,
    photons: int,
    seed: np.random.SeedSequence,
) -> Iterator[tuple[Matrix, Index]]:
    """Rows of ordered events, and their sources. Each source has a numbered random stream."""
    rounds = -(-photons // _PHOTONS_AT_ONCE)
    at_once, strategy = max(1, _PHOTONS_AT_ONCE // photons), budget.capped(photons)
    for start in range(0, len(sources), at_once):
        part = slice(start, start + at_once)
        for turn in range(rounds):
            seeds = seeds_of(seed, streams[part] * rounds + turn)
            counts = budget.counts((photons + turn) // rounds, seeds)
            rows = record_histories(make_tables(camera), strategy, sources[part], counts, seeds)
            rows = in_order_of_flight(camera, rows)
            yield rows, start + rows[:, BEAM_NUMBER].astype(np.intp)
