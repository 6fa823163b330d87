"""Quoted cells that run over several lines, as spreadsheets save a wrapped heading or a remark."""

import re
from collections.abc import Iterator

from conebin.formats.text.lines import Lines

_MOST_LINES = 50
_OPENING = re.compile(rb'(?:^|[,;\t|])"')
# More numbers between two quotation marks are a row, swallowed by a stray mark.
_MOST_NUMBERS = 5
_NUMBER_CELL = re.compile(rb"[,;\t|] ?[-+]?\d")


def one_line_a_row(chunks: Iterator[Lines]) -> Iterator[Lines]:
    """Join the lines of such rows. Blank lines make up for them, so line numbers still hold."""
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
