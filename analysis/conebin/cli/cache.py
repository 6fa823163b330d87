"""`conebin cache`: list or clear the cached responses."""

import tomllib
from typing import TYPE_CHECKING, Any

import click

from conebin.cli import options
from conebin.cli.printing import emit, emit_json, emit_table
from conebin.support.words import plural

if TYPE_CHECKING:
    from conebin.storage.cache import CacheEntry


@click.command(short_help="List or clear the cached responses.")
@click.argument("action", type=click.Choice(["list", "clear"]), default="list")
@options.as_json
def command(action: str, as_json: bool) -> None:
    """List or clear the responses that `conebin image` has built and kept.

    Interrupted solves keep their checkpoints there too. CONEBIN_CACHE chooses the folder.
    """
    from conebin.storage.cache import cache_folder, clear_cache, list_cache
    from conebin.support.limits import format_bytes

    entries = [_describe(entry) for entry in (clear_cache if action == "clear" else list_cache)()]
    if as_json:
        emit_json({"folder": str(cache_folder()), "entries": entries})
        return
    if entries:
        rows = [
            [
                entry["name"],
                entry["camera"] or "",
                ", ".join(f"{line:g}" for line in entry["line"]),
                "×".join(map(str, entry["shape"])),
                format_bytes(entry["bytes"]),
                entry["state"],
            ]
            for entry in entries
        ]
        emit_table(["name", "camera", "keV", "shape", "size", "state"], rows)
    checkpoints = sum(entry["state"] == "checkpoint" for entry in entries)
    count = plural(len(entries) - checkpoints, "response")
    if checkpoints:
        count += f" and {plural(checkpoints, 'checkpoint')}"
    size = format_bytes(sum(entry["bytes"] for entry in entries))
    place = "removed from" if action == "clear" else "in"
    emit(f"{count} ({size}) {place} {cache_folder()}")


def _describe(entry: "CacheEntry") -> dict[str, Any]:
    attrs, arrays = (entry.header.attrs, entry.header.arrays) if entry.header else ({}, ())
    return {
        "name": entry.path.name,
        "state": entry.state,
        "bytes": entry.size,
        "camera": tomllib.loads(attrs.get("camera", "")).get("name"),
        "line": attrs.get("line", []),
        "shape": next((array.shape for array in arrays if array.name == "probability"), ()),
        "seeds": attrs.get("seeds", []),
    }
