"""Find everything that is wrong with a store."""

import json

from conebin.storage.chunks import Chunk, StoredArray
from conebin.storage.header import HEADER_FILE, read_header, to_json
from conebin.storage.location import locate, read_bytes
from conebin.storage.staging import recover
from conebin.support.errors import InputError
from conebin.support.parallel import run_tasks
from conebin.support.typed import PathOrUrl


def verify_store(path: PathOrUrl) -> list[str]:
    """Read the whole store, and return one sentence for each problem: none if it is sound."""
    location = locate(path)
    recover(location)
    try:
        header = read_header(location)
    except InputError as error:
        return [str(error).removeprefix(f"{location}: ")]
    problems = [_metadata_problem(location, array) for array in header.arrays]
    if not header.attrs_intact:
        problems.insert(0, f"the attributes in {HEADER_FILE} were changed after it was written")
    chunks = [chunk for array in header.arrays for _, chunk in array.written_chunks(location)]
    problems += run_tasks(Chunk.problem, chunks, "Verifying")
    return [problem for problem in problems if problem]


def _metadata_problem(location: str, array: StoredArray) -> str | None:
    """conebin reads only the root's copy of this file, but other software may read this one."""
    key = f"{array.name}/{HEADER_FILE}"
    content = read_bytes(location, key)
    if content is None:
        return f"{key} is missing"
    try:
        found = to_json(json.loads(content), sort_keys=True)
    except (RecursionError, ValueError):
        return f"{key} is corrupt"
    if found != to_json(array.to_zarr(), sort_keys=True):
        return f"{key} differs from its copy in the store's {HEADER_FILE}"
    return None
