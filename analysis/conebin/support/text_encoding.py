"""The encoding of text, from its bytes."""

import codecs

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by where the zero bytes are."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:256:2], start[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def decode(text: bytes) -> str:
    """Numbers are ASCII in every legacy code page, so one stands in for them all."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def decode_file(content: bytes) -> str:
    """A whole file's text, without its byte-order mark."""
    if encoding := wide_encoding(content):
        return content.decode(encoding, "replace")
    return decode(content.removeprefix(codecs.BOM_UTF8))
