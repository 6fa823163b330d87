"""How much one visitor may ask of a dashboard."""

from conebin.support.errors import InputError

MAX_UPLOAD_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_UPLOAD_FILES = 50
MAX_EVENTS = 5_000_000
MAX_DOWNLOAD_EVENTS = 500_000
MAX_CHARACTERS = 1000
MAX_LIST_ITEMS = 20
"""Sources in a simulated sky, upper limits, or regions."""
MAX_LINES = 4
MAX_RESPONSES = 30
"""Cameras, lines and binnings over a server's life, since each leaves a response in the cache."""
MAX_RUN_SECONDS = 1800
MAX_RUNS_AT_ONCE = 6
"""Over all visitors, who have one run each. Further runs wait for their turn."""


def require_within(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"These are {count:,} {things}, and the dashboard's limit is {limit:,}. "
            "Use fewer, or run conebin from the command line."
        )


def split_list(text: str) -> list[str]:
    """The items between semicolons, if there are not too many."""
    items = [item.strip() for item in text.split(";") if item.strip()]
    require_within(len(items), MAX_LIST_ITEMS, "items")
    return items
