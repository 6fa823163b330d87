"""Text files, gzipped if their name says so."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

# Digits compress hardly better at higher levels, which take several times as long.
_GZIP_LEVEL = 2


@contextmanager
def text_file(path: Path) -> Iterator[IO[bytes]]:
    """Open `path` for writing. The same text always gives the same bytes."""
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as compressed:
            yield cast(IO[bytes], compressed)
