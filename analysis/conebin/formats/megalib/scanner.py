"""The compiled loop over the lines of a MEGAlib .tra file."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numpy.typing import NDArray

from conebin.support.arrays import Index, Matrix, Vector
from conebin.support.compiling import compiled, inner

Bytes = NDArray[np.uint8]
# Its own annotation would have callers pass the first argument, which numba supplies.
intrinsic: Any = extending.intrinsic

# An event's fields, in the file's units. KIND is NaN between events; SEEN has a bit per key.
E2, E1, R1, R2, TIME, HITS, GX, GZ, TRAVEL, TRUE_ENERGY = 0, 1, 2, 5, 8, 9, 10, 12, 14, 17
HX, HZ, RX, RZ, LIVE_CLOCK = 18, 20, 22, 25, 28
FIELDS = 29
KIND, SEEN, ENDED, STATE = range(FIELDS, FIELDS + 4)

# Why an event is left out: an index into the tallies.
PHOTO, PAIR, MUON, UNKNOWN, OTHER, INCOMPLETE, FLAGGED, TALLIES = range(8)
_COMPTON = TALLIES

# Why `scan` returned.
FINISHED, FULL, INCLUDE, NOT_A_NUMBER, TOO_FEW, REPEATED = range(6)


def _codes(keys: str) -> list[int]:
    return [256 * ord(key[0]) + ord(key[1]) for key in keys.split()]


_SE, _EN, _IN, _NF, _ET, _CE, _CD, _OI, _BD = _codes("SE EN IN NF ET CE CD OI BD")
_CO, _PH, _PA, _MU, _UN = _codes("CO PH PA MU UN")
_SEEN_ET, _SEEN_CE, _SEEN_CD, _SEEN_BD = 1, 2, 4, 8
_STRIDE = 32
_NEWLINE, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _LOWER = 10, 32, 43, 45, 46, 48, 32

# For each line that we read: the field that each of its values goes to, or −1 to pass over it.
_LAYOUTS = {
    "CE": [E2, -1, E1],
    "CD": [R1, R1 + 1, R1 + 2, -1, -1, -1, R2, R2 + 1, R2 + 2],
    "TI": [TIME],
    "SQ": [HITS],
    "GX": [GX, GX + 1],
    "GZ": [GZ, GZ + 1],
    "OI": [-1, -1, -1, TRAVEL, TRAVEL + 1, TRAVEL + 2, -1, -1, -1, TRUE_ENERGY],
    "HX": [HX, HX + 1],
    "HZ": [HZ, HZ + 1],
    "RX": [RX, RX + 1, RX + 2],
    "RZ": [RZ, RZ + 1, RZ + 2],
    "LC": [LIVE_CLOCK],
}
_KEYS = np.array(_codes(" ".join(_LAYOUTS)))
_LENGTHS = np.array([len(layout) for layout in _LAYOUTS.values()])
# Older MEGAlib ends OI after the direction of travel.
_FEWEST = np.where(_KEYS == _OI, 6, _LENGTHS)
_TARGETS = np.array([layout + [-1] * (10 - len(layout)) for layout in _LAYOUTS.values()])
_POWERS = np.array([float(f"1e{power}") for power in range(309)])


# They allocate nothing, so they go without reference counts.
_kernel = compiled(error_model="numpy", _nrt=False)
_inlined = inner(error_model="numpy", _nrt=False, forceinline=True)


@intrinsic
def _byte(_: Any, text: Any, at: Any) -> Any:
    """text[at], without the test for counting from the end or a reference count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(text)(context, builder, arguments[0]).data
        return builder.zext(builder.load(builder.gep(data, arguments[1:])), ir.IntType(64))

    return numba.int64(text, numba.int64), generate


@intrinsic
def _before_newline(_: Any, text: Any, at: Any) -> Any:
    """How many of the 32 bytes from `at` precede a line end, by one vector comparison."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(text)(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(8), _STRIDE)
        address = builder.bitcast(builder.gep(data, arguments[1:]), vector.as_pointer())
        found = builder.icmp_unsigned(
            "==", builder.load(address, align=1), vector([_NEWLINE] * _STRIDE)
        )
        first = builder.cttz(builder.bitcast(found, ir.IntType(_STRIDE)), ir.IntType(1)(0))
        return builder.zext(first, ir.IntType(64))

    return numba.int64(text, numba.int64), generate


@_inlined
def _number(text: Bytes, at: int, end: int) -> tuple[float, bool]:
    """The value of text[at:end], and whether it is a number; C's nan and inf count as NaN."""
    sign = -1.0 if _byte(text, at) == _MINUS else 1.0
    if sign < 0 or _byte(text, at) == _PLUS:
        at += 1
    mantissa = power = digits = 0
    fraction = False
    while at < end:
        digit = _byte(text, at) - _ZERO
        if 0 <= digit <= 9:
            digits += 1
            if mantissa < 900_000_000_000_000_000:
                mantissa = 10 * mantissa + digit
                power -= fraction
            else:
                power += not fraction
        elif digit == _POINT - _ZERO and not fraction:
            fraction = True
        else:
            break
        at += 1
    if digits == 0:
        word = 0
        for letter in range(at, min(end, at + 4)):
            word = 256 * word + (_byte(text, letter) | _LOWER)
        return np.nan, word == 0x6E616E or word == 0x696E66
    if at < end:
        if _byte(text, at) | _LOWER != ord("e") or at + 1 == end:
            return np.nan, False
        direction = -1 if _byte(text, at + 1) == _MINUS else 1
        at += 2 if direction < 0 or _byte(text, at + 1) == _PLUS else 1
        if at == end:
            return np.nan, False
        exponent = 0
        for place in range(at, end):
            digit = _byte(text, place) - _ZERO
            if not 0 <= digit <= 9:
                return np.nan, False
            exponent = min(10 * exponent + digit, 9999)
        power += direction * exponent
    if power >= 0:
        return sign * mantissa * _POWERS[min(power, 308)], True
    scale = _POWERS[min(-power, 308)]
    if mantissa > 1 << 53 and power >= -18:
        # A time stamp has more digits than a float: round once, when adding the fraction.
        whole = mantissa // np.int64(scale)
        return sign * (whole + (mantissa - whole * np.int64(scale)) / scale), True
    return sign * (mantissa / scale), True


@_inlined
def _values(text: Bytes, at: int, end: int, layout: int, event: Vector) -> int:
    """Store one line's values in the event."""
    for index in range(_LENGTHS[layout]):
        while at < end and _byte(text, at) <= _SPACE:
            at += 1
        if at == end:
            return TOO_FEW if index < _FEWEST[layout] else FINISHED
        start = at
        while at < end and _byte(text, at) > _SPACE:
            at += 1
        field = _TARGETS[layout, index]
        if field >= 0:
            if at == len(text):
                return TOO_FEW  # The file stops in this number, so digits may be missing.
            event[field], valid = _number(text, start, at)
            if not valid:
                return NOT_A_NUMBER
    return FINISHED


@_kernel
def close_event(event: Vector, rows: Matrix, count: int, tallies: Index) -> int:
    """Append the open event to the `count` in `rows`, or tally it. Returns the new count."""
    if not np.isnan(event[KIND]):
        outcome = int(event[KIND])
        if outcome == _COMPTON:
            if int(event[SEEN]) & _SEEN_BD:
                outcome = FLAGGED
            for field in range(TIME):
                if not np.isfinite(event[field]):
                    outcome = INCOMPLETE
        if outcome == _COMPTON:
            for field in range(FIELDS):
                rows[count, field] = event[field]
            count += 1
        else:
            tallies[outcome] += 1
    for field in range(SEEN):
        event[field] = np.nan
    event[SEEN] = 0
    return count


@_inlined
def _kind(text: Bytes, at: int, end: int) -> int:
    while at < end and _byte(text, at) <= _SPACE:
        at += 1
    if end - at < 2:
        return INCOMPLETE
    code = 256 * _byte(text, at) + _byte(text, at + 1)
    if code == _CO:
        return _COMPTON
    if code == _UN:
        return UNKNOWN
    return PHOTO if code == _PH else PAIR if code == _PA else MUON if code == _MU else OTHER


@_kernel
def scan(
    text: Bytes, start: int, event: Vector, rows: Matrix, tallies: Index
) -> tuple[int, int, int]:
    """Read lines from `start` into `rows`. `event` carries the open event between calls.

    Returns why it stopped, the start of the line at which it did, and the number of rows.
    """
    count = 0
    end = start - 1
    while end + 1 < len(text):
        start = at = end + 1
        while at < len(text) and _byte(text, at) <= _SPACE and _byte(text, at) != _NEWLINE:
            at += 1
        end, step = at, _STRIDE
        while step == _STRIDE and end + _STRIDE <= len(text):
            step = _before_newline(text, end)
            end += step
        while end < len(text) and _byte(text, end) != _NEWLINE:
            end += 1
        if end - at < 2 or (end - at > 2 and _byte(text, at + 2) > _SPACE):
            continue
        key = 256 * _byte(text, at) + _byte(text, at + 1)
        if key == _SE or key == _EN or key == _IN or key == _NF:  # noqa: SIM109
            if key != _SE and not event[SEEN]:
                event[KIND] = np.nan  # MEGAlib writes SE before it knows that no event follows.
            if count == len(rows):
                return FULL, start, count
            # As a literal 0, the first count would have `close_event` compiled twice.
            count = close_event(event, rows, np.int64(count), tallies)  # type: ignore[arg-type]
            if key != _SE and key != _EN:
                return INCLUDE, start, count
            event[KIND] = INCOMPLETE if key == _SE else np.nan
            event[ENDED] = key == _EN  # Events may follow, but so may a footer of free text.
        elif np.isnan(event[KIND]):
            if key == _CE and not event[ENDED]:
                tallies[INCOMPLETE] += 1  # The file starts in the middle of an event.
        elif event[KIND] == OTHER:
            continue  # Such an event may hold others, with lines of their own.
        elif key == _ET:
            if int(event[SEEN]) & _SEEN_ET:
                return REPEATED, start, count
            event[SEEN] += _SEEN_ET
            event[KIND] = _kind(text, at + 2, end)
        elif key == _BD:
            event[SEEN] = int(event[SEEN]) | _SEEN_BD
        else:
            for layout in range(len(_KEYS)):
                if key != _KEYS[layout]:
                    continue
                if key == _CE or key == _CD:  # noqa: SIM109
                    bit = _SEEN_CE if key == _CE else _SEEN_CD
                    if int(event[SEEN]) & bit:
                        return REPEATED, start, count
                    event[SEEN] += bit
                status = _values(text, at + 2, end, layout, event)
                if status != FINISHED and end < len(text):
                    return status, start, count
                break
    return FINISHED, len(text), count
