"""Tally a response block by block on Dask, into memory or straight into a store."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from conebin.responses.cube.dataset import Block, Layout, make_response
from conebin.responses.cube.pieces import detach
from conebin.responses.cube.recipe import digest
from conebin.simulation.weighted import Tally
from conebin.storage.arrays import StoredArray
from conebin.storage.destination import require_disk
from conebin.storage.location import make_folder, read_bytes, write_bytes
from conebin.storage.staging import staged_store
from conebin.storage.store import load_store
from conebin.storage.writing import write_dataset
from conebin.support.limits import require_memory
from conebin.support.parallel import run_tasks, thread_count
from conebin.support.typed import PathOrUrl

Tallier = Callable[[Block], Tally]


@dataclass(frozen=True)
class Workplace:
    """Where a build puts its blocks (None for memory) and the files it needs on the way."""

    store: str | None
    scratch: str


class PendingBuild(NamedTuple):
    """A build that has not started. `recipe` names everything that decides its result."""

    layout: Layout
    recipe: str
    build: Callable[[Workplace], xr.Dataset]
    events: float = math.inf

    @property
    def least_stored_bytes(self) -> float:
        """A low estimate. A cube is mostly zeros, the more so the fewer its events."""
        return min(self.layout.cube_bytes / 20, self.events / 2)


class _Sums(NamedTuple):
    """Σw, Σw² and the exposure of a block's pixels."""

    total: list[float]
    squares: list[float]
    exposure: list[float]


class _Job(NamedTuple):
    block: Block
    earlier: xr.Dataset | None


def carry_out(plan: PendingBuild, store: PathOrUrl | None, *, overwrite: bool) -> xr.Dataset:
    """Build in memory, or into a store, where an interrupted build of the same plan resumes."""
    working = 4 * plan.layout.cube.chunk_bytes * thread_count()
    if store is None:
        remedy = "Build it into a store, with store=PATH, or use a coarser binning."
        require_memory(working + 2 * plan.layout.cube_bytes, "this response", remedy)
        with TemporaryDirectory(prefix="conebin-") as scratch:
            return plan.build(Workplace(None, scratch))
    require_memory(working, "a block of this response", "Use a coarser --binning.")
    remedy = "Use a coarser --binning, or another disk."
    require_disk(plan.least_stored_bytes, store, "this response", remedy)
    with staged_store(store, overwrite=overwrite, recipe=plan.recipe) as staging:
        plan.build(Workplace(staging.store, staging.scratch))
    return load_store(store)


def assemble_response(
    layout: Layout,
    tally: Tallier,
    place: Workplace,
    attrs: Mapping[str, Any],
    earlier: xr.Dataset | None = None,
    slow_attrs: Callable[[], Mapping[str, Any]] = dict,
) -> xr.Dataset:
    """The response from each block's tally, added to an `earlier` response if there is one.

    `slow_attrs` gives more attributes. It runs beside the blocks, so that no worker waits for it.
    With a store, the blocks go there and the result lacks `probability`.
    """
    cube = layout.cube
    jobs = [_Job(block, _part(earlier, cube, block)) for block in layout.blocks()]
    task: Callable[[_Job], tuple[Any, _Sums]] = partial(_tally_block, tally)
    if place.store is not None:
        make_folder(place.store, cube.name)
        task = partial(_store_block, tally, cube, place.store, place.scratch, digest(attrs))
    tasks: list[Callable[[], Any]] = [slow_attrs, *(partial(task, job) for job in jobs)]
    more_attrs, *blocks = run_tasks(_build_response, tasks, "Building the response")
    attrs = {**attrs, **more_attrs}
    parts, sums = zip(*blocks, strict=True)
    total, squares, exposure = (np.concatenate(values) for values in zip(*sums, strict=True))
    probability = None
    if place.store is None:
        probability = np.concatenate(parts).reshape(cube.shape)
    response = make_response(
        layout, probability, total=total, squares=squares, exposure=exposure, attrs=attrs
    )
    if place.store is not None:
        write_dataset(place.store, response, replace(cube, checksums="".join(parts)))
    return response


def _build_response(task: Callable[[], Any]) -> Any:
    """Gives the tasks their name in Dask's dashboard."""
    return task()


def _part(response: xr.Dataset | None, cube: StoredArray, block: Block) -> xr.Dataset | None:
    if response is None:
        return None
    needed = response[["probability", "sensitivity", "exposure", "squared_weights"]]
    part = needed.isel(dict(zip(cube.dims, cube.region(block.position), strict=True)))
    return detach(part.transpose(*cube.dims))


def _tally_block(tally: Tallier, job: _Job) -> tuple[np.ndarray, _Sums]:
    new = tally(job.block)
    weights = np.asarray(new.weights, np.float32).reshape(len(job.block.pixels), -1)
    squares, exposure = new.squares, new.exposure
    if job.earlier is not None:
        old = job.earlier.compute(scheduler="synchronous")
        old_total = (old["sensitivity"] * old["exposure"]).values.reshape(-1, 1)
        weights += old["probability"].values.reshape(weights.shape) * old_total.astype(np.float32)
        squares = squares + old["squared_weights"].values.reshape(-1)
        exposure = exposure + old["exposure"].values.reshape(-1)
    total = weights.sum(axis=1, dtype=np.float64)
    weights /= np.where(total > 0, total, 1).astype(np.float32)[:, None]
    sums = _Sums(*(np.asarray(values, float).tolist() for values in (total, squares, exposure)))
    return weights, sums


def _store_block(
    tally: Tallier, cube: StoredArray, store: str, scratch: str, attempt: str, job: _Job
) -> tuple[str, _Sums]:
    """Write the block and then a receipt, unless an interrupted build has left both."""
    key, position = f"block-{job.block.index}.json", job.block.position
    try:
        receipt = json.loads(read_bytes(scratch, key) or b"")
        if receipt["attempt"] == attempt:
            cube.checked_bytes(store, position, receipt["checksum"])
            return receipt["checksum"], _Sums(*receipt["sums"])
    except (KeyError, TypeError, ValueError):  # The receipt or the block is missing or damaged.
        pass
    probability, sums = _tally_block(tally, job)
    shape = [part.stop - part.start for part in cube.region(position)]
    checksum = cube.write(store, position, probability.reshape(shape))
    receipt = {"attempt": attempt, "checksum": checksum, "sums": sums}
    write_bytes(scratch, key, json.dumps(receipt).encode())
    return checksum, sums
