"""Text in any encoding and with any line ends, as chunks of whole lines ending in \\n."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from conebin.formats.compression import CHUNK_BYTES
from conebin.support.errors import InputError
from conebin.support.limits import format_bytes
from conebin.support.text_encoding import wide_encoding

MAX_LINE_BYTES = 1 << 20
RECORD_PREFIX = b"# conebin:"


class Lines(NamedTuple):
    """Whole lines, and the number of the first. Only the file's last line may lack its end."""

    text: bytes
    first: int

    def number_at(self, offset: int) -> int:
        return self.first + self.text.count(b"\n", 0, offset)


def gathered(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Join the small pieces that a decompressor hands over."""
    pieces: list[bytes] = []
    size = 0
    for chunk in chunks:
        pieces.append(chunk)
        size += len(chunk)
        if size >= CHUNK_BYTES:
            yield b"".join(pieces)
            pieces, size = [], 0
    if pieces:
        yield b"".join(pieces)


def excerpt(text: str) -> str:
    """Someone's text, made short and harmless for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def line_chunks(chunks: Iterable[bytes], name: str) -> Iterator[Lines]:
    rest, first = b"", 1
    for chunk in _with_plain_line_ends(_narrowed(gathered(chunks))):
        text = rest + chunk
        ends = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        if (offset := _long_line(text)) is not None:
            raise InputError(
                f"{name}, line {Lines(text, first).number_at(offset)}: longer than the limit of "
                f"{format_bytes(MAX_LINE_BYTES)}. An event file has one short record a line; "
                "check that this is the right file."
            )
        whole = text.rfind(b"\n") + 1
        if whole:
            yield Lines(text[:whole], first)
        rest, first = text[whole:], first + ends
    # A crash leaves zero bytes at the end of a file, and DOS a Ctrl-Z.
    if rest := rest.rstrip(b"\x00\x1a"):
        yield Lines(rest, first)


def _long_line(text: bytes) -> int | None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            return start
        start = end + 1
    return None


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    start = next(chunks, b"")
    encoding = wide_encoding(start)
    if encoding is None:
        return chain([start.removeprefix(codecs.BOM_UTF8)], chunks)
    return (
        text.encode() for text in codecs.iterdecode(chain([start], chunks), encoding, "replace")
    )


def _with_plain_line_ends(chunks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in chunks:
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text
