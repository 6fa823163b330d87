"""Whether all classes of cones meet at the same places, and if not, which fault explains it.

Each class misses a source by some mean ARM. A wrong position, distance, energy scale or place of a
layer makes each miss in a pattern of its own, which is fitted to the classes by least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from conebin.events.hits import CHANCE
from conebin.events.poses import rotations_to
from conebin.events.table import ENERGIES, POSITIONS, cone_cosines, has_positions
from conebin.responses.classes import cone_classes
from conebin.responses.cone.cones import Cones, cones_of
from conebin.responses.cone.survey import Emission
from conebin.responses.projection import Examination
from conebin.support.arrays import Matrix, Vector, invert

CLASS_SCATTER = 0.02
"""Of the ARM's FWHM: how far the classes of a camera that is as described miss anyway."""
CONE_OFFSET = 0.1
"""Of the ARM's FWHM: how far a camera's cones can be off, all alike, with a right scale."""
USUALLY_SWAPPED = 0.03
"""The share of such a camera's events that scatter backward, and so come in the other order."""
_FEWEST_EVENTS = 20
_CARRIED, _NAMED = 0.01, 0.002
"""The p-values under which a fault enters the errors, and is named."""
_USUAL_TREND = 0.05
"""The scale error that lost energy can mimic, as one σ."""
_AMBIGUOUS = 5.0
"""Nats."""
ENERGY_SCALE = "energy scale"

_CAUSES: dict[str, Callable[[Vector], str]] = {
    "distance": lambda found: (
        f"The cones meet about {1 / found[0]:,.0f} mm from the camera, so near that parallax "
        "blurs or misplaces a far-field image. Image it with --volume."
    ),
    ENERGY_SCALE: lambda found: (
        f"The cones' angles are off as if the energy scale were about {abs(found[0]):.1%} too "
        f"{'high' if found[0] > 0 else 'low'}. If the line's peak is off too, --gain auto "
        "corrects it."
    ),
    "shifted layers": lambda found: (
        "Cones with short and long lever arms disagree, as if the layers were shifted: the second "
        "hits lie about ({:z.1f}, {:z.1f}, {:z.1f}) mm from where they are recorded. ".format(
            *found
        )
        + "Check the positions of the layers. The errors allow for it."
    ),
}


class Terms(NamedTuple):
    """A fit to the classes: how far it `moves` each source, and its other terms' `values`."""

    chi_square: float
    degrees: int
    moves: Matrix
    values: Vector
    errors: Vector
    spreads: Matrix
    """The covariance of each move."""

    def beats(self, simpler: "Terms", p_value: float) -> bool:
        extra = simpler.degrees - self.degrees
        return extra > 0 and simpler.chi_square - self.chi_square > chdtri(extra, p_value)


@dataclass(frozen=True)
class _Sighting:
    """One source as each cone sees it."""

    cones: Cones
    source: Vector
    """(x, y, z, w)."""

    @cached_property
    def _lines(self) -> Matrix:
        apexes = 0 if self.cones.apexes is None else self.cones.apexes
        return np.broadcast_to(self.source[:3] - self.source[3] * apexes, self.cones.axes.shape)

    @cached_property
    def distances(self) -> Vector:
        return np.linalg.norm(self._lines, axis=1) + 1e-30

    @cached_property
    def towards(self) -> Matrix:
        return self._lines / self.distances[:, None]

    @cached_property
    def _cosines(self) -> Vector:
        return np.einsum("ij,ij->i", self.cones.axes, self.towards).clip(-1, 1)

    @property
    def arms(self) -> Vector:
        return self.cones.theta - np.arccos(self._cosines)

    def tangents(self, at: Matrix, to: Matrix) -> Matrix:
        sines = np.sqrt(1 - self._cosines**2) + 1e-9
        return (to - self._cosines[:, None] * at) / sines[:, None]


class Alignment:
    """The classes of the point sources of some emission."""

    def __init__(self, emission: Emission) -> None:
        self._emission, observation = emission, emission.sample
        self._cones = cones = cones_of(observation.events, observation.frame)
        self._counts = cones.weights / observation.weight
        self._own = emission.each_at(emission.columns_on(cones), cones) * emission.shares[:, None]
        self._model = self._own.sum(axis=0) + emission.rest
        self._is_far = emission.sources.shape[1] == 3
        events = (self._own / self._model) @ self._counts
        self.points = np.flatnonzero((emission.sizes == 0) & (events >= _FEWEST_EVENTS))
        self._sightings = [_Sighting(cones, emission.places[k]) for k in self.points]

    def fitted(self, *terms: str) -> "Terms":
        """The fit of each source's place, and of these other terms."""
        misses, weights, patterns = self._classes
        design = np.hstack([patterns[name] for name in ("moves", *terms)])
        own, curvature = 3 * len(self.points), (design.T * weights) @ design
        for start, seen in zip(range(0, own, 3), self._sightings, strict=True):
            if not seen.source[3]:  # A direction cannot move along itself.
                block = curvature[start : start + 3, start : start + 3]
                block += np.trace(block) * np.outer(*[seen.towards[0]] * 2)
        if terms[:2] == ("offset", ENERGY_SCALE):
            curvature[own + 1, own + 1] += _USUAL_TREND**-2
        covariance = invert(curvature)
        found = covariance @ (design.T * weights) @ misses
        degrees = len(misses) - np.linalg.matrix_rank(
            design / (np.abs(design).max(axis=0) + 1e-30), 1e-6
        )
        chi_square = float(weights @ (misses - design @ found) ** 2)
        errors, moves = np.sqrt(np.abs(np.diag(covariance))), found[:own].reshape(-1, 3)
        spreads = np.array([covariance[k : k + 3, k : k + 3] for k in range(0, own, 3)])
        return Terms(chi_square, degrees, moves, found[own:], errors[own:], spreads)

    def hints_at_a_shift(self) -> bool:
        """Of the layers, which bins with no lever arm cannot show."""
        if not len(self.points) or "shifted layers" not in self._classes[2]:
            return False
        usual = ("offset", ENERGY_SCALE)
        return self.fitted(*usual, "shifted layers").beats(self.fitted(*usual), _CARRIED)

    def examination(self) -> Examination:
        emission = self._emission
        if not len(self.points):
            return Examination()
        # As the sources were fitted, and then with a trend in θ, as lost energy gives any camera.
        plain = self.fitted("offset") if self._is_far else self.fitted()
        usual, scaled = self.fitted("offset", ENERGY_SCALE), self.fitted(ENERGY_SCALE)
        aspects = {"ARM by class": (usual.chi_square, usual.degrees)}
        # The truth lies anywhere between two fits, unless the better one names a fault.
        moved = [(usual.moves - plain.moves) / np.sqrt(3) * usual.beats(plain, _CARRIED)]
        named = []
        # A wrong scale gives the trend together with just the offset that goes with it.
        pattern = np.average(self._classes[2][ENERGY_SCALE][:, 0], weights=self._classes[1])
        offset = abs(pattern * scaled.values[0])
        is_scale = abs(usual.values[0]) < offset / 2 + 2 * usual.errors[0]
        is_scale &= offset > CONE_OFFSET * np.radians(emission.columns.profile.fwhm)
        gain = self.fitted().chi_square - scaled.chi_square
        gain = min(gain, (usual.values[1] / usual.errors[1]) ** 2) * is_scale
        aspects[ENERGY_SCALE] = (gain, 1)
        if gain > chdtri(1, _NAMED):
            named.append((scaled.chi_square + 2, _CAUSES[ENERGY_SCALE](scaled.values)))
        for fault in (name for name in ("distance", "shifted layers") if name in self._classes[2]):
            fit = self.fitted("offset", ENERGY_SCALE, fault)
            if fault == "distance" and fit.values[-1] <= 0:
                fit = usual._replace(degrees=fit.degrees)
            gain, extra = usual.chi_square - fit.chi_square, usual.degrees - fit.degrees
            aspects[fault] = (gain, extra)
            is_named = fit.beats(usual, _NAMED) and gain > (usual.chi_square - usual.degrees) / 2
            if fault == "distance":  # A large camera's edges mimic a little parallax.
                parallax = fit.values[-1] * np.std(self._classes[2][fault])
                is_named &= parallax > emission.columns.profile.half_width / 4
            if is_named:
                named.append((fit.chi_square + 2 * extra, _CAUSES[fault](fit.values[2:])))
            if fit.beats(usual, _CARRIED):
                moved.append((fit.moves - plain.moves) / (1 if is_named else np.sqrt(3)))
        causes = [min(named)[1]] if named else []
        shifts = np.array(moved)
        shifts = shifts[np.sum(shifts**2, axis=2).argmax(axis=0), np.arange(len(self.points))]

        share, error = self._swapped_share()
        # A hit list says how often its own ordering is wrong.
        known = 1 - float(np.mean(emission.sample.events.get(CHANCE, 1.0)))
        aspects["hit order"] = ((max(share - known - USUALLY_SWAPPED, 0) / error) ** 2, 1)
        if aspects["hit order"][0] > chdtri(1, _NAMED):
            causes.append(
                f"At least {share:.0%} of the sources' events fit only with their hits swapped, "
                "so the counts come out low by that. Check the order of the hits."
            )
        places = emission.places[self.points]
        scales = np.c_[np.ones(len(places)) if self._is_far else np.maximum(places[:, 3], 1e-9)]
        mirrors = [
            (each, self._mirror(int(k), each))
            for k, each in zip(self.points, self._sightings, strict=True)
        ]
        twins = [(each.source, mirror) for each, mirror in mirrors if mirror is not None]
        excess = max(plain.chi_square / max(plain.degrees, 1) - 1, 0)
        biases, squares = shifts[:, None] * shifts[:, :, None], scales[:, None] ** 2
        positions, scatters = places[:, :3] / scales, excess * plain.spreads / squares
        return Examination(aspects, causes, positions, biases / squares, scatters, twins)

    @cached_property
    def _classes(self) -> tuple[Vector, Vector, dict[str, Matrix]]:
        """Each class's mean ARM and its weight, and what a unit of each parameter makes of it."""
        cones, columns = self._cones, self._emission.columns
        profile, sharpness = columns.profile, columns.sharpness(cones)
        rows: dict[str, list[Matrix]] = {}
        for index, seen in zip(self.points, self._sightings, strict=True):
            shares, step = self._own[index] / self._model, profile.half_width / 100
            ahead, behind = (profile(sharpness * (seen.arms + each)) for each in (step, -step))
            scores = shares * np.log(behind / ahead) / (2 * step)
            classes = cone_classes(
                cones.axes, seen.towards, cones.levers, shares * self._counts, folded=False
            )
            members = (classes == np.unique(classes)[:, None]) * self._counts
            information = members @ scores**2 + 1e-12
            rows.setdefault("information", []).append(information)
            offsets = np.radians(profile.offset) / sharpness
            rows.setdefault("misses", []).append(
                members @ (scores + offsets * scores**2) / information
            )
            for name, pattern in self._patterns(seen).items():
                mean = (members * scores**2) @ pattern / information[:, None]
                rows.setdefault(name, []).append(mean)
        moves = block_diag(*rows.pop("moves"))
        joined = {name: np.concatenate(each) for name, each in rows.items()}
        weights = 1 / (
            1 / joined.pop("information") + (2 * CLASS_SCATTER * profile.half_width) ** 2
        )
        return joined.pop("misses"), weights, joined | {"moves": moves}

    def _patterns(self, seen: _Sighting) -> dict[str, Matrix]:
        """The ARM that a unit of each parameter gives to each cone."""
        cones, observation = self._cones, self._emission.sample
        to_axis = seen.tangents(seen.towards, cones.axes)
        patterns = {
            "moves": -to_axis / seen.distances[:, None],
            "offset": np.ones((len(cones), 1)),
            ENERGY_SCALE: -np.tan(np.minimum(cones.theta, 2.6) / 2)[:, None],
        }
        if self._is_far and cones.apexes is not None:
            parallax = np.sum(to_axis * (cones.apexes - cones.apexes.mean(axis=0)), axis=1)
            patterns["distance"] = parallax[:, None]
        if cones.levers is not None:
            to_source = seen.tangents(cones.axes, seen.towards)
            if (turns := rotations_to(observation.frame, observation.events)) is not None:
                to_source = np.einsum("nij,ni->nj", turns, to_source)
            patterns["shifted layers"] = to_source / cones.levers[:, None]
        return patterns

    def _swapped_share(self) -> tuple[float, float]:
        """With its error. It is the peak that the events on no cone make in the other order."""
        events, frame = self._emission.sample.events, self._emission.sample.frame
        pairs = [
            ENERGIES,
            *(zip(POSITIONS[:3], POSITIONS[3:], strict=True) if has_positions(events) else ()),
        ]
        events = events.rename({a: b for pair in pairs for a, b in (pair, pair[::-1])})
        swapped = cones_of(events, frame)
        swapped = swapped if has_positions(events) else replace(swapped, axes=-swapped.axes)
        free = self._counts * self._emission.rest / self._model * (np.abs(cone_cosines(events)) < 1)
        fwhm = 2 * self._emission.columns.profile.half_width

        def peak(cones: Cones) -> Vector:
            """1 on a source's cone, and −½ on bands each side that are twice as wide."""
            misses = np.abs([_Sighting(cones, each.source).arms for each in self._sightings]) / fwhm
            return np.sum((misses < 1) - ((misses > 1) & (misses < 3)) / 2, axis=0)

        reverse, usual = peak(swapped), self._counts @ peak(self._cones)
        total = max(float(free @ reverse), 0) + max(float(usual), 1)
        return float(free @ reverse / total), float(np.sqrt(free @ reverse**2 + 1) / total)

    def _mirror(self, index: int, seen: _Sighting) -> Vector | None:
        """The source's image in the plane of its cones' axes, if that fits them as well."""
        cones, own, emission = self._cones, self._own[index], self._emission
        weights = self._counts * own / self._model
        normal = np.linalg.eigh((cones.axes.T * weights) @ cones.axes)[1][:, 0]
        height = weights @ (seen.towards * seen.distances[:, None]) @ normal / weights.sum()
        mirror = seen.source - 2 * height * np.append(normal, 0)
        if abs(height) < emission.columns.profile.half_width * np.median(seen.distances):
            return None
        moved = replace(emission, sources=mirror[None], sizes=np.zeros(1))
        column = moved.each_at(emission.columns_on(cones), cones)[0] * emission.shares[index]
        gain = self._counts @ np.log((np.maximum(self._model - own, 0) + column) / self._model)
        return mirror if gain > -_AMBIGUOUS else None
