"""Files that may be somebody's only copy of their events, which not even --overwrite destroys."""

import filecmp
import gzip
import logging
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from conebin.formats.record import RECORD_KEY
from conebin.formats.text.lines import RECORD_PREFIX
from conebin.storage.destination import staged_file
from conebin.storage.location import locate
from conebin.support.typed import PathOrUrl

logger = logging.getLogger(__name__)

_HEAD_BYTES = 1 << 16
# How files start that hold no events, or that conebin wrote.
_REPLACEABLE = re.compile(
    rb"\x89PNG|%PDF|(?i:\s*<(?:!doctype|html|\?xml|svg))"
    rb"|(?s:.{148})conebin "  # The description in a NIfTI header.
    rb"|[^\d\0]{0,1000}\Z"  # A little text without numbers.
    rb"|source,.*,position_error_|(?:.*,)?method,(?:.*,)?intensity"  # Our sources and pixels.
    rb"|part,quantity,low,high,"  # Our measurements.
    rb"|Type +tra\nVersion +1\n" + re.escape(RECORD_PREFIX) + rb"|SIMPLE  =(?s:.*)CONEBIN = '"
)


@contextmanager
def replacing(path: PathOrUrl, suffix: str, *, overwrite: bool) -> Iterator[Path]:
    """A temporary file, which then takes the place of `path`. An original is kept beside it."""
    with staged_file(path, overwrite=overwrite) as temporary:
        yield temporary
        kept = overwrite and keep_original(Path(locate(path)), temporary, suffix)
    if kept:
        cause = "held what may be events, and no record that conebin wrote it"
        logger.warning("%s %s. The old file is kept, unchanged, as %s.", path, cause, kept)


def keep_original(old: Path, new: Path, suffix: str) -> Path | None:
    """Give `old` a second name before `new` replaces it, unless it plainly holds no one's events.

    In doubt it is kept, since events that only --columns makes readable are events all the same.
    """
    if not old.is_file() or _is_replaceable(old, suffix) or filecmp.cmp(old, new, shallow=False):
        return None
    # With another ending, no wildcard such as run*.csv takes it for one more input.
    names = (old.with_name(f"{old.name}.kept{n if n > 1 else ''}") for n in count(1))
    kept = next(name for name in names if not (name.exists() or name.is_symlink()))
    try:
        kept.hardlink_to(old)
    except OSError:  # Some file systems have no links.
        Path(shutil.copy2(old, new.with_name("original"))).replace(kept)
    return kept


def _is_replaceable(path: Path, suffix: str) -> bool:
    try:
        if suffix == ".parquet" and _head(path).startswith(b"PAR1"):
            import pyarrow.parquet as pq

            return RECORD_KEY.encode() in (pq.read_schema(path).metadata or {})
        if suffix == ".nc" and _head(path).startswith(b"\x89HDF"):
            from conebin.formats.netcdf import recorded_attrs

            return recorded_attrs(path) is not None
        return _REPLACEABLE.match(_head(path)) is not None
    except (EOFError, OSError, ValueError, zlib.error):  # A damaged file may yet be rescued.
        return False


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        is_gzip = file.peek(2).startswith(b"\x1f\x8b")
        return (gzip.GzipFile(fileobj=file) if is_gzip else file).read(_HEAD_BYTES)
