"""Fluences and background levels at ten background events to each source event.

Run as `python -m validation.backgrounds [flat] [shuffled] [off-source] [sidebands] [--runs 100]`.
The flat background is drawn evenly over the data bins. The others are the reference camera's view
of a continuum from half the sky, most of it outside the image.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from validation.observations import (
    arguments,
    mean_and_spread,
    misses,
    on_cube,
    print_header,
    print_row,
    pull,
    random_position,
)

import conebin as cb
from conebin.events.table import AXIS, ENERGIES, cone_axes, make_events
from conebin.grids.data_space import DataSpace
from conebin.imaging.settings import BACKGROUNDS
from conebin.inference.infer import infer
from conebin.physics.kinematics import ELECTRON_MASS
from conebin.responses.backgrounds import OFF_SOURCE, add_backgrounds
from conebin.responses.cube.binned import inside_bins
from conebin.responses.cube.cached import cached_response
from conebin.responses.cube.dataset import Layout

SOURCE_EVENTS = 1000
RATIO = 10
OFF_SOURCE_EXPOSURE = 2
"""The off-source run is this many times as long as the observation."""

_LINE = 661.657


def continuum(events: int, seed: int) -> xr.Dataset:
    """Lines closer together than the energy resolution, over the window and its side bands."""
    lines = _LINE + 7 * np.arange(-7, 8)
    sky = cb.disc(90, line=lines.tolist())
    return as_cones(cb.select_events(cb.simulate("reference", sky, events=events, seed=seed)))


def evenly_binned(events: int, seed: int) -> xr.Dataset:
    space, random = DataSpace(), np.random.default_rng(seed)
    roots = random.uniform(-1, 1, (2, events))
    axes = np.vstack([space.w_limit * roots * np.abs(roots), np.ones(events)])
    e2 = 1 / (1 / _LINE + (1 - random.uniform(*space.cos_theta_range, events)) / ELECTRON_MASS)
    columns = dict(zip(AXIS, axes / np.linalg.norm(axes, axis=0), strict=True))
    return make_events(columns | {"e1": _LINE - e2, "e2": e2})


def as_cones(events: xr.Dataset) -> xr.Dataset:
    axes = dict(zip(AXIS, cone_axes(events).T, strict=True))
    return make_events(axes | {name: events[name].values for name in ENERGIES})


def with_background(
    response: xr.Dataset, kind: str, pool: xr.Dataset, seeds: Iterable[int]
) -> pd.DataFrame:
    """Each run draws its background, and its off-source run, afresh from the `pool`."""
    layout, rows = Layout.from_dataset(response), []

    def binned(events: xr.Dataset) -> int:
        return inside_bins(events, layout).sizes["event"]

    usable = binned(pool) / pool.sizes["event"]
    for seed in seeds:
        truth, random = random_position(response, seed), np.random.default_rng([seed, 2])
        source = cb.simulate("reference", cb.point(*truth), events=SOURCE_EVENTS, seed=seed)
        fluence, source = source.attrs["sky"][0]["flux"], as_cones(cb.select_events(source))
        level = RATIO * binned(source)
        on, off = (
            pool.isel(event=random.choice(pool.sizes["event"], random.poisson(mean / usable)))
            for mean in (level, OFF_SOURCE_EXPOSURE * level)
        )
        events = xr.concat([source, on], "event")
        choice = off if kind == OFF_SOURCE else kind
        findings = infer(add_backgrounds(on_cube(events, response), [choice], events))
        row = {
            "listed": findings.sizes["source"],
            "level": pull(findings, "background_level", level),
        }
        if kind == "shuffled":  # It has no level; all that is not the source's is unlisted.
            variance = level + np.sum(findings["source_counts_error"].values ** 2)
            row["level"] = (findings["unlisted_counts"].item() - level) / np.sqrt(variance)
        if row["listed"]:
            nearest = int(misses(findings, [truth]).argmin())
            row["fluence"] = pull(findings, "source_fluence", fluence, nearest)
        rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    given = arguments(__doc__, 100, (*BACKGROUNDS, OFF_SOURCE))
    response = cached_response("reference").load()
    glow = continuum(1_500_000, given.seed) if set(given.parts) != {"flat"} else None
    print_header(
        *("Background", "Runs", "Runs that list just one source"),
        *("Fluence pull: mean, spread", "Level pull: mean, spread"),
    )
    for kind in given.parts:
        pool = evenly_binned(1_500_000, given.seed) if kind == "flat" else glow
        runs = with_background(response, kind, pool, given.seeds)
        pulls = mean_and_spread(runs.fluence.dropna()), mean_and_spread(runs.level)
        print_row(kind, len(runs), sum(runs.listed == 1), *pulls)


if __name__ == "__main__":
    main()
