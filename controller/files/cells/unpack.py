"""Opens files, folders and archives, within limits on what they may unpack to."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from controller.errors import UserError
from controller.files.cells.rows import printable

MAX_FILE_BYTES = 4 * 10**9
MAX_UNPACKED_BYTES = 8 * 10**9
MAX_IN_MEMORY_BYTES = 10**9  # a workbook, or a zip inside an archive, cannot be streamed
MAX_RATIO = 200  # real price files unpack to less than 30 times their size
ANY_RATIO_BYTES = 4 * 10**6
MAX_DEPTH = 3

_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, RuntimeError)


@dataclass(frozen=True)
class Source:
    """One unpacked file. Its stream closes when the next source is asked for."""

    name: str
    stream: IO[bytes]
    is_workbook: bool = False
    is_named: bool = True
    """The user named this very file, rather than a folder or a zip that has it."""


def list_files(paths: Sequence[Path]) -> list[Path]:
    """The paths, with each folder replaced by the files below it."""
    files = []
    for path in paths:
        with explaining(printable(str(path))):
            if not path.is_dir():
                files.append(path)
                continue
            below = (p for p in path.rglob("*") if not _is_clutter(p.relative_to(path).parts))
            inside = sorted(p for p in below if p.is_file())
        if not inside:
            raise UserError(f"the folder {printable(str(path))} has no files")
        files += inside
    return files


def open_sources(path: Path, is_named: bool) -> Iterator[Source]:
    name = printable(str(path))
    with explaining(name), path.open("rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        if size > MAX_FILE_BYTES:
            raise UserError(f"{name} is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB")
        yield from _unpack(name, stream, size, is_named, _Allowance(name, size), depth=0)


def sources_in(name: str, body: bytes) -> Iterator[Source]:
    """Those of a download."""
    with explaining(name):
        stream = io.BufferedReader(io.BytesIO(body))
        yield from _unpack(name, stream, len(body), True, _Allowance(name, len(body)), depth=0)


@contextmanager
def explaining(name: str) -> Iterator[None]:
    """Turns a failure to read or unpack into a message that names the file."""
    try:
        yield
    except _DAMAGE as error:
        raise UserError(f"cannot unpack {name}; is it damaged or cut off? ({error})") from None
    except UnicodeError as error:
        raise UserError(f"cannot read {name} in that --encoding: {error}") from None
    except OSError as error:
        raise UserError(f"cannot read {name}: {error.strerror or error}") from None


class _Allowance:
    """How much more one file may unpack to, counting every archive inside it."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        from_pipe = size == 0
        by_ratio = MAX_UNPACKED_BYTES if from_pipe else ANY_RATIO_BYTES + MAX_RATIO * size
        self._left = min(MAX_UNPACKED_BYTES, by_ratio)

    def spend(self, size: int, still_to_come: float = 0) -> None:
        self._left -= size
        if still_to_come > self._left:
            raise UserError(
                f"{self._name} unpacks to more than the limit: {MAX_UNPACKED_BYTES / 1e9:g} GB, "
                f"or {MAX_RATIO} times its own size"
            )


class _Gunzip(io.RawIOBase):
    """A gzip states no size to trust, so the whole is projected from the part read so far."""

    def __init__(self, packed: IO[bytes], packed_size: int, allowance: _Allowance) -> None:
        self._packed, self._packed_size, self._allowance = packed, packed_size, allowance
        self._unpacked = gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._unpacked.readinto(buffer)
        done, to_come = self._unpacked.tell(), 0.0
        if done > ANY_RATIO_BYTES and self._packed_size:
            to_come = done * (self._packed_size / self._packed.tell() - 1)
        self._allowance.spend(size, to_come)
        return size


def _unpack(
    name: str, stream: Any, size: int, is_named: bool, allowance: _Allowance, depth: int
) -> Iterator[Source]:
    """`stream` can peek, and `size` is 0 where it is not known."""
    start = stream.peek(4)
    if depth > MAX_DEPTH:
        raise UserError(f"{name}: archives are nested more than {MAX_DEPTH} deep")
    if start.startswith(_GZIP):
        inner = io.BufferedReader(_Gunzip(stream, size, allowance), 2**16)
        yield from _unpack(name, inner, 0, is_named, allowance, depth + 1)
    elif start.startswith(_ZIP):
        on_disk = depth == 0 and stream.seekable()
        whole = stream if on_disk else _in_memory(name, stream)
        yield from _unzip(name, whole, is_named, allowance, depth + 1)
    elif start.startswith(_OLD_EXCEL):
        yield Source(name, _in_memory(name, stream), True, is_named)
    else:
        yield Source(name, stream, False, is_named)


def _unzip(
    name: str, stream: IO[bytes], is_named: bool, allowance: _Allowance, depth: int
) -> Iterator[Source]:
    with zipfile.ZipFile(stream) as archive:
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        unpacked = sum(member.file_size for member in members)  # zipfile reads no more than this
        allowance.spend(unpacked)
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            _must_fit_in_memory(name, unpacked)
            stream.seek(0)
            yield Source(name, stream, True, is_named)
            return
        for member in members:
            if not member.is_dir() and not _is_clutter(PurePosixPath(member.filename).parts):
                inner_name = f"{name}/{printable(member.filename)}"
                with archive.open(member) as inner:
                    yield from _unpack(inner_name, inner, member.file_size, False, allowance, depth)


def _in_memory(name: str, stream: IO[bytes]) -> IO[bytes]:
    whole = io.BytesIO()
    while piece := stream.read(2**20):
        _must_fit_in_memory(name, whole.tell() + whole.write(piece))
    whole.seek(0)
    return whole


def _must_fit_in_memory(name: str, size: int) -> None:
    if size > MAX_IN_MEMORY_BYTES:
        raise UserError(
            f"{name} unpacks to more than {MAX_IN_MEMORY_BYTES / 1e9:g} GB, the limit for a "
            "workbook or a zip inside an archive"
        )


def _is_clutter(parts: Sequence[str]) -> bool:
    """Hidden files, and what macOS and Excel leave beside the real ones."""
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in parts)
