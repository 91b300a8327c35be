"""A file's kind, and the files inside a compressed one. Kinds go by content, as loggers call text .xls and the like."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from uuid import uuid4

from rkhs_pi_agent.extras import require

MAX_BYTES = 2**31
MAX_DEPTH = 3
_SIGNATURES = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY&SY" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"7z\xbc\xaf": "7z",
    b"Rar!\x1a": "rar",
}
_STREAMS: dict[str, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda path: require("pyarrow", "tables").input_stream(path, compression="zstd"),
    "lz4": lambda path: require("pyarrow", "tables").input_stream(path, compression="lz4"),
}


@dataclass(frozen=True)
class LogFile:
    path: Path
    source: str  # as messages name it
    kind: str  # "text", "parquet" or "workbook"
    is_member: bool = False  # of an archive, which may hold other things than logs


def unpack(path: Path, scratch: Callable[[], Path]) -> list[LogFile]:
    """The file itself, or those that it holds, which are written to the directory that `scratch` makes."""
    if not path.is_file():
        raise ValueError(f"{str(path)!r} is not a file: give the path of a CSV, TSV, Parquet or xlsx log")
    try:
        return list(_Unpacker(scratch).files(path, repr(str(path)), depth=0, is_member=False))
    except (EOFError, OSError, RuntimeError, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, zlib.error) as error:
        if isinstance(error, PermissionError):
            raise
        raise ValueError(f"cannot unpack {str(path)!r} ({error}): extract the log, or export it again") from error


@dataclass
class _Unpacker:
    scratch: Callable[[], Path]
    written: int = 0

    def files(self, path: Path, source: str, depth: int, is_member: bool) -> Iterator[LogFile]:
        kind = _kind(path)
        if kind in ("text", "parquet", "workbook"):
            _check_size(_unpacked_size(path, kind), source)
            yield LogFile(path, source, kind, is_member)
        elif kind in ("7z", "rar") or depth == MAX_DEPTH:
            raise ValueError(f"{source} is compressed in a way that cannot be read ({kind}): extract the log first")
        elif kind in _STREAMS:
            yield from self.files(self._copy(_STREAMS[kind](path), source), source, depth + 1, is_member)
        else:
            for name, stream in _members(path, kind):
                yield from self.files(self._copy(stream, source), f"{name!r} in {source}", depth + 1, is_member=True)

    def _copy(self, stream: Any, source: str) -> Path:
        """To a name of our own, since a member's may lead anywhere."""
        path = self.scratch() / uuid4().hex
        with stream, path.open("wb") as file:
            while chunk := stream.read(2**20):
                self.written += file.write(chunk)
                _check_size(self.written, source)
        return path


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(263)
    kind = next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), "text")
    if kind == "zip":
        if not zipfile.is_zipfile(path):
            return "workbook"  # whose reader reports the damage
        with zipfile.ZipFile(path) as archive:
            return "workbook" if any(name.startswith(("xl/", "content.xml")) for name in archive.namelist()) else kind
    return "tar" if head[257:] in (b"ustar\0", b"ustar ") else kind


def _members(path: Path, kind: str) -> Iterator[tuple[str, Any]]:
    if kind == "zip":
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            yield from ((name, archive.open(name)) for name in sorted(names) if not _is_hidden(name))
    else:
        with tarfile.open(path) as tar:
            members = sorted((member for member in tar if member.isfile()), key=lambda member: member.name)
            yield from ((each.name, tar.extractfile(each)) for each in members if not _is_hidden(each.name))


def _is_hidden(name: str) -> bool:
    """As are the files that macOS adds to an archive."""
    return PurePosixPath(name).name.startswith(".")


def _unpacked_size(path: Path, kind: str) -> int:
    if kind == "workbook" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    return path.stat().st_size


def _check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{source} holds more than the limit of {MAX_BYTES / 2**30:g} GiB: keep fewer rows or columns")
