"""A file's bytes, decompressed as they are read, whatever its name says; and gzipped output."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, BinaryIO, cast

from isal import igzip_lib

from conebin.formats.confinement import current_confinement
from conebin.formats.reading import Reading
from conebin.support.errors import InputError

CHUNK_BYTES = 1 << 20
_PACKED_BYTES = 1 << 16

_MAGIC = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
}
# The stubs of isal declare its error as an instance.
_LIBRARY_ERRORS: tuple[Any, ...] = (lzma.LZMAError, zlib.error, igzip_lib.IsalError)
_DAMAGE = (OSError, ValueError, RuntimeError, zipfile.BadZipFile, *_LIBRARY_ERRORS)
_DOCUMENT_MEMBERS = {"[Content_Types].xml", "mimetype"}
# Digits compress hardly better at higher levels, which take several times as long.
_GZIP_LEVEL = 2


def compression_of(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(8)
    kind = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)
    return None if kind == "zip" and _is_document(path) else kind


def _is_document(path: Path) -> bool:
    """Workbooks are zip archives too, and their reader needs the whole archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not _DOCUMENT_MEMBERS.isdisjoint(archive.namelist())
    except _DAMAGE:
        return False


def byte_chunks(path: Path, reading: Reading) -> Generator[bytes]:
    """The decompressed content in pieces. A download that was cut short ends with a warning."""
    reading.admit(path)
    name = current_confinement().display(path)
    kind, produced = compression_of(path), 0
    with path.open("rb") as file, closing(_decompressed(file, kind, name)) as chunks:
        try:
            for chunk in chunks:
                produced += len(chunk)
                reading.check_size(produced, stored=file.tell())
                reading.expand(len(chunk))
                yield chunk
        except EOFError:
            reading.cut_off = True
            reading.warn(f"the {kind} data of {path.name} are cut off; reading what is there.")
        except InputError:
            raise
        except _DAMAGE as error:
            if kind is None:
                raise
            raise InputError(
                f"{name}: its {kind} data are damaged ({error}). Copy the file again."
            ) from error


def _decompressed(file: BinaryIO, kind: str | None, name: str) -> Generator[bytes]:
    if kind == "gzip":
        yield from _gunzipped(file)
    else:
        with ExitStack() as stack:
            yield from iter(partial(_reader(file, kind, stack, name), CHUNK_BYTES), b"")


def _gunzipped(file: BinaryIO) -> Iterator[bytes]:
    """isal's own file reader would lose what precedes a cut."""
    data = file.read(_PACKED_BYTES)
    while data:
        member = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
        while not member.eof:
            chunk = member.decompress(data, CHUNK_BYTES)
            yield chunk
            data = file.read(_PACKED_BYTES) if member.needs_input and not member.eof else b""
            if not (data or chunk or member.eof):
                raise EOFError
        # Another member may follow, or padding.
        data = member.unused_data.lstrip(b"\0")
        while not data and (more := file.read(_PACKED_BYTES)):
            data = more.lstrip(b"\0")


def _reader(
    file: BinaryIO, kind: str | None, stack: ExitStack, name: str
) -> Callable[[int], bytes]:
    # read1 hands over what precedes a cut, where read would lose it with the error.
    if kind == "bzip2":
        return stack.enter_context(bz2.BZ2File(file)).read1
    if kind == "xz":
        return stack.enter_context(lzma.LZMAFile(file)).read1
    if kind == "zstd":
        import pyarrow as pa

        return stack.enter_context(pa.CompressedInputStream(file, "zstd")).read
    if kind == "zip":
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [
            member
            for member in archive.infolist()
            if not member.filename.endswith("/") and not member.filename.startswith("__MACOSX/")
        ]
        if len(members) != 1:
            raise InputError(
                f"{name}: an archive of {len(members)} files. Unpack it and give the event files."
            )
        return stack.enter_context(archive.open(members[0])).read
    return file.read


@contextmanager
def seekable(path: Path, chunks: Iterator[bytes]) -> Iterator[Path]:
    """A plain file with this content, for the formats that cannot be read front to back."""
    if compression_of(path) is None:
        yield path
        return
    with TemporaryDirectory(prefix="conebin-") as folder:
        plain = Path(folder) / "decompressed"
        with plain.open("wb") as file:
            file.writelines(chunks)
        yield plain


@contextmanager
def text_file(path: Path) -> Iterator[IO[bytes]]:
    """Open `path` for writing. The same text always gives the same bytes."""
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) as compressed:
            yield cast(IO[bytes], compressed)
