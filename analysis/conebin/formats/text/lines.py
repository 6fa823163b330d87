"""Text in any encoding and with any line ends, as chunks of whole lines ending in \\n."""

import codecs
import re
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
_MOST_LINES = 50
_OPENING = re.compile(rb'(?:^|[,;\t|])"')
# More numbers between two quotation marks are a row, swallowed by a stray mark.
_MOST_NUMBERS = 5
_NUMBER_CELL = re.compile(rb"[,;\t|] ?[-+]?\d")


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


def one_line_a_row(chunks: Iterator[Lines]) -> Iterator[Lines]:
    """Join the lines of a quoted cell, as spreadsheets save a wrapped heading or a remark.

    Blank lines make up for them, so line numbers still hold.
    """
    waiting: list[bytes] = []
    first = 1
    for chunk in chunks:
        if not waiting and b'"' not in chunk.text:
            yield chunk
            continue
        first = chunk.first - len(waiting)
        done: list[bytes] = []
        for line in chunk.text.splitlines(keepends=True):
            unpaired = line.count(b'"') % 2
            if not waiting:
                (waiting if unpaired and _OPENING.search(line) else done).append(line)
                continue
            waiting.append(line)
            if unpaired or len(waiting) > _MOST_LINES:
                done += _joined(waiting) if unpaired else waiting
                waiting = []
        yield Lines(b"".join(done), first)
        first += len(done)
    if waiting:
        yield Lines(b"".join(waiting), first)


def _joined(lines: list[bytes]) -> list[bytes]:
    quoted = [lines[0].rpartition(b'"')[2], *lines[1:-1], lines[-1].partition(b'"')[0]]
    if any(len(_NUMBER_CELL.findall(text)) > _MOST_NUMBERS for text in quoted):
        return lines
    return [b" ".join(line.rstrip(b"\n") for line in lines) + b"\n", *[b"\n"] * (len(lines) - 1)]
