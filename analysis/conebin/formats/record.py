"""A dataset's attributes as one line of JSON, which every format but CSV carries."""

import json
import logging
import re
from typing import Any

import xarray as xr

from conebin.formats.text.lines import MAX_LINE_BYTES, RECORD_PREFIX
from conebin.storage.header import to_json

logger = logging.getLogger(__name__)

# The name of the attribute, keyword or metadata entry that holds the record.
RECORD_KEY = "conebin"

# These could end or continue a string in a FITS header, or are not allowed in one.
_ACTIVE = re.compile("['&\x7f]")
# What the readers take up again. The other attributes describe the file that was read.
_OF_THE_RUN = ("camera", "line", "seed", "sky", "sky_frame", "live_time")


def record(dataset: xr.Dataset) -> str:
    """Printable ASCII, in which the text from users' files stays text wherever it is put."""
    # By the number of events, readers notice that rows were cut or added.
    count = {"events": dataset.sizes["event"]} if dataset.attrs["kind"] == "events" else {}
    return _inert_json(dataset.attrs | count)


def record_comment(events: xr.Dataset) -> bytes:
    """The line that tells readers of a .tra file about the camera and sky, if they are known."""
    attrs = {key: events.attrs[key] for key in _OF_THE_RUN if key in events.attrs}
    if not attrs:
        return b""
    line = _inert_json({"kind": "events", "events": events.sizes["event"], **attrs})
    if len(line) > MAX_LINE_BYTES - 100 and "sky" in attrs:
        logger.info("The true sky is too detailed for a .tra file. .zarr and .nc keep it.")
        smaller = events.copy()
        del smaller.attrs["sky"]
        return record_comment(smaller)
    return RECORD_PREFIX + f" {line}\n".encode()


def _inert_json(attrs: dict[str, Any]) -> str:
    text = json.dumps(json.loads(to_json(attrs)))
    return _ACTIVE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
