"""A source's counts in channels of measured energy, each with its own likelihood."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from conebin.inference.source.photometry import Target
from conebin.inference.source.profile import Profile, best_amounts, influence, profile_of
from conebin.responses.components import Component, Place
from conebin.responses.projection import Folding, Projection, Window
from conebin.support.arrays import Index, Matrix, Vector

_MOST_IN_BAND, _LEAST_TS, _FEWEST_IN_CHANNEL = 4, 50, 100
"""Channels, and the share of the TS and the events that each should have. With fewer events, a
channel's free background makes the spectrum's errors too small."""
_ROUND_LINE = np.array([-0.1, -0.05, -0.025, -0.012, 0, 0.012, 0.025, 0.05, 0.1])
"""Edges that resolve a line, in germanium as in a scintillator."""
_FEWEST_FOR_FLOOR = 100


class Channel(NamedTuple):
    """Of one observation. The profile is in effective events, each of which is worth `weight`."""

    window: Window
    profile: Profile
    weight: float
    area: float
    """The counts for one unit of the images in its whole band."""
    folding: Folding | None
    """With a single row."""


def channels_of(target: Target, lines: Sequence[float] = ()) -> list[Channel]:
    """In rising energy. They are finer round the `lines` of a model."""
    rest: list[Place | Component] = [*target.others.places, *target.others.components]
    parts = list(_in_leaves(target.likelihood.projection, list(target.places), rest, 1.0))
    events = defaultdict[Window, float](float)
    for leaf, *_ in parts:
        for window in leaf.kept_windows():
            events[window] += leaf.problem.total / leaf.observation.weight
    most = min(target.ts / _LEAST_TS / len(events), _MOST_IN_BAND)
    counts = {key: max(int(min(n / _FEWEST_IN_CHANNEL, most)), 1) for key, n in events.items()}
    channels = [
        _with_model_error(channel, target.scatter, leaf.faults.counts)
        for leaf, places, others, exposure in parts
        for place in {each.plane: each for each in places}.values()
        for channel in _in_band(leaf, place, [*places, *others], exposure, counts, lines)
    ]
    return sorted(channels, key=lambda each: each.window)


def _with_model_error(channel: Channel, scatter: float, doubt: float) -> Channel:
    profile = channel.profile
    inflation = scatter**2 + (doubt * profile.best / profile.error) ** 2
    return channel._replace(profile=replace(profile, inflation=inflation))


def _in_leaves(
    projection: Projection, places: list[Place], others: list[Place | Component], exposure: float
) -> Iterator[tuple[Projection, list[Place], list[Place | Component], float]]:
    """Each projection that has no parts, with what the target and the others are in it."""
    if not projection.parts:
        yield projection, places, others, exposure
    for part in projection.parts:
        own, rest = (
            [seen for each in emitters for seen, _ in projection.seen_by(part, each)]
            for emitters in (places, others)
        )
        yield from _in_leaves(part.projection, own, rest, exposure * part.exposure)


def _in_band(
    leaf: Projection,
    place: Place,
    emitters: list[Place | Component],
    exposure: float,
    counts: dict[Window, int],
    lines: Sequence[float],
) -> Iterator[Channel]:
    response, weight = leaf.point_response, leaf.observation.weight
    observed, window = leaf.problem.counts / weight, leaf.kept_windows()[place.plane]
    rivals = [
        response.columns(each)[0]
        for each in emitters
        if isinstance(each, Place)
        and not (each.plane == place.plane and np.array_equal(each.position, place.position))
    ]
    shapes = [each.column for each in emitters if isinstance(each, Component)]
    column = response.columns(place)[0]
    source, share, others = _columns(column, rivals, shapes, observed, leaf.problem.normalised)

    edges, rows = np.array(window), leaf.event_rows
    if is_divided := rows is not None and not leaf.observation.energies.lines:
        extra = np.outer(lines, 1 + _ROUND_LINE).ravel()
        edges = np.union1d(
            np.geomspace(*window, counts[window] + 1),
            extra[(window[0] < extra) & (extra < window[1])],
        )
    each_observed = _by_channel(leaf, edges) / weight if is_divided else observed[None]

    def worth(k: int, more: Vector, like: Index) -> Vector:
        fitted = np.vstack([source / share, others])
        added = np.vstack([(more - (column - source)[like]).clip(0) / share, others[:, like]])
        return influence(fitted, each_observed[k], added) / share

    if (folding := leaf.folding(place.position, edges, worth)) is None:
        edges, each_observed = np.array(window), observed[None]
    for k, (own, ends) in enumerate(zip(each_observed, pairwise(edges.tolist()), strict=True)):
        used = np.flatnonzero(own)
        yield Channel(
            ends,
            profile_of(source[used], share, others[:, used], own[used]),
            weight,
            exposure * response.area(place),
            folding and folding._replace(areas=exposure * folding.areas[k]),
        )


def _columns(
    source: Vector, rivals: list[Vector], shapes: list[Vector], observed: Vector, is_binned: bool
) -> tuple[Vector, float, Matrix]:
    """The source's column, its total, and the others: each rival, and one for all backgrounds.

    Levels cannot be negative, so with no background, chance would only ever take counts from the
    source. The part of its column that looks like the background is therefore taken out.
    """
    if not shapes:
        return source, 1.0, np.reshape(rivals, (-1, len(source)))
    columns = np.array([source, *rivals, *shapes])
    start = np.full(len(columns), observed.sum() / len(columns))
    levels = best_amounts(columns, observed, start)[-len(shapes) :]
    levels += 1e-3 * (levels.sum() + 1) / len(levels)
    background = levels @ columns[-len(shapes) :] / levels.sum()
    seen = background > 0
    floor = min(np.min(source[seen] / background[seen], initial=1), 0.9)
    if is_binned or observed.sum() < _FEWEST_FOR_FLOOR:  # The rows that are not seen may be lower.
        floor = min(floor, 0)
    return (source - floor * background).clip(0), 1 - floor, np.array([*rivals, background])


def _by_channel(leaf: Projection, edges: Vector) -> Matrix:
    """(channels, rows)."""
    events, rows, count = leaf.events, np.asarray(leaf.event_rows), len(leaf.problem.counts)
    channels = np.searchsorted(edges[1:-1], (events["e1"] + events["e2"]).values, "right")
    weights = events["weight"].values[rows >= 0] if "weight" in events else None
    cells = np.bincount((channels * count + rows)[rows >= 0], weights, (len(edges) - 1) * count)
    return cells.reshape(-1, count).astype(float)
