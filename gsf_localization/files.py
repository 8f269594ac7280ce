"""Opening files as people save them, and writing them so that a failure leaves the old ones."""

import codecs
import fcntl
import gzip
import io
import os
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from weakref import WeakValueDictionary

from gsf_localization.errors import InputError, require

MAX_LINE_LENGTH = 65_536
MAX_UNPACKED_BYTES = 32 << 30
MAX_PACKING_RATIO = 200
"""GNSS files pack 3 to 20 times. The ratio is checked from 16 MB on."""
_CHUNK_BYTES = 1 << 14
_SCRATCH, _REPLACED, _UNLOCKED_S, _LOCK_ATTEMPTS = ".partial-", ".old-", 5.0, 20

_OPEN: "WeakValueDictionary[Path, IO[bytes]]" = WeakValueDictionary()


def fraction_read(path: Path) -> float:
    """How far the file last opened at this path has been read, for a progress bar."""
    file = _OPEN.get(path)
    if file is None or file.closed:
        return 1.0
    return file.tell() / max(os.fstat(file.fileno()).st_size, 1)


def check_unpacked(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    """Refuse a file that unpacks beyond all reason."""
    if unpacked_bytes > min(MAX_UNPACKED_BYTES, max(16 << 20, MAX_PACKING_RATIO * packed_bytes)):
        raise InputError(
            f"{path}: unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB or "
            f"{MAX_PACKING_RATIO} times its size, which is the limit"
        )


class _Unpacked(io.RawIOBase):
    """A gzip file that ends quietly where it is cut off, as a plain file would."""

    def __init__(self, path: Path, packed: IO[bytes]) -> None:
        self._path, self._packed = path, packed
        self._stream = gzip.GzipFile(fileobj=packed)
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read1(len(buffer))
        except EOFError:
            return 0
        except (OSError, zlib.error) as error:
            raise InputError(f"{self._path}: the gzip data is damaged ({error})") from error
        self._count += len(data)
        check_unpacked(self._path, self._count, self._packed.tell())
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _uncompressed(path: Path, packed: IO[bytes]) -> Iterator[Any]:
    """Unix ``compress``, in which the GNSS archives served their files until 2020."""
    ncompress = require("ncompress", f"{path} needs it: pip install ncompress, or unpack it first")
    size = os.fstat(packed.fileno()).st_size
    with tempfile.TemporaryFile(buffering=0) as scratch:

        class Limited(io.RawIOBase):
            def write(self, data: Any) -> int:
                check_unpacked(path, scratch.tell() + len(data), size)
                return scratch.write(data)

        try:
            ncompress.decompress(packed, Limited())
        except InputError:
            raise
        except (ValueError, OSError) as error:
            raise InputError(f"{path}: the .Z data is damaged ({error})") from error
        scratch.seek(0)
        yield scratch


_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": _Unpacked, b"\x1f\x9d": _uncompressed}


@contextmanager
def open_bytes(path: Path) -> Iterator["io.BufferedReader[Any]"]:
    """The file's bytes, unpacked if it is ``.gz`` or ``.Z``."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        packed = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    _OPEN[path] = packed
    with packed:
        unpack = _UNPACKERS.get(packed.peek(2)[:2])
        if unpack is None:
            yield packed
        else:
            with unpack(path, packed) as stream:
                yield io.BufferedReader(stream, 1 << 16)


def chunks_of(path: Path) -> Iterator[bytes]:
    with open_bytes(path) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk


def encoding_of(head: bytes) -> str:
    """The text encoding, from a byte-order mark or the zero bytes of UTF-16."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1:4:2] == b"\0\0":
        return "utf-16-le"
    if head[0:4:2] == b"\0\0":
        return "utf-16-be"
    return "utf-8-sig"


def numbered_lines(path: Path, stream: "io.BufferedReader[Any]") -> Iterator[tuple[int, str]]:
    """Line numbers and lines, with their ending as a plain newline.

    Bytes of an unknown code page become U+FFFD: harmless in a title, and an error in a value.
    """
    with io.TextIOWrapper(stream, encoding_of(stream.peek(4)[:4]), errors="replace") as text:
        number = 0
        while line := text.readline(MAX_LINE_LENGTH + 1):
            number += 1
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: longer than {MAX_LINE_LENGTH} characters")
            yield number, line


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_bytes(path) as stream:
        yield from numbered_lines(path, stream)


def _remove_abandoned(folder: Path) -> None:
    """The scratch folders of processes that were killed. One in use is locked, or brand new."""
    for scratch in folder.glob(f"{_SCRATCH}*"):
        with suppress(OSError), _locked(scratch):
            if time.time() - scratch.stat().st_mtime > _UNLOCKED_S or any(scratch.iterdir()):
                for old in scratch.glob(f"{_REPLACED}*"):  # it was killed between two renames
                    if not (target := folder / old.name.removeprefix(_REPLACED)).exists():
                        old.rename(target)
                shutil.rmtree(scratch)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose entries replace those of ``folder`` if the block succeeds."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from error
    lock = ExitStack()
    for _ in range(_LOCK_ATTEMPTS):  # another process may be looking at it
        with suppress(OSError):  # some network file systems have no locks, and so no removal
            lock.enter_context(_locked(scratch))
            break
        time.sleep(0.002)
    try:
        yield scratch
        for entry in sorted(scratch.iterdir()):
            target = folder / entry.name
            if entry.is_dir() and target.is_dir():
                target.rename(scratch / f"{_REPLACED}{entry.name}")
            os.replace(entry, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        lock.close()


def write_atomically(path: Path, text: str) -> None:
    with staged(path.parent) as scratch, (scratch / path.name).open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
