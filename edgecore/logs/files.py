"""Paths to bytes: folders, compression, archives and the limit on size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, Any

from edgecore.errors import InputError
from edgecore.logs import limits

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_PACKED = {".gz", ".bz2", ".xz", ".zip"}
_TABLES = {".csv", ".tsv", ".txt", ".dat", ".log", ".json", ".jsonl", ".ndjson", ".lp", ".prom"}
_STORES = {".parquet", ".pq", ".db", ".sdb", ".sqlite", ".sqlite3", ".db3", ".rec"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SQLITE = b"SQLite format 3\0"
_SQLITE_HEADER = 100  # bytes
_BLOCK = 2**20
_DEEPEST_FOLDER = 4


@dataclass(frozen=True)
class File:
    name: str
    data: bytes
    path: Path | None = None  # of a database, which is read in place: `data` is only its header
    share: float = 1.0  # of the bytes in this file and the later ones with its extension

    @property
    def is_database(self) -> bool:
        return self.data.startswith(_SQLITE)

    @property
    def is_parquet(self) -> bool:
        return self.data.startswith(b"PAR1") and b"\0" in self.data[:_BLOCK]

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith((_ZIP, _OLD_EXCEL))

    @property
    def stem(self) -> str:
        path = PurePath(self.name)
        return PurePath(path.stem).stem if path.suffix.lower() in _PACKED else path.stem


class _Allowance:
    """Keeps count of the bytes that were read, against their limit."""

    def __init__(self) -> None:
        self.used = 0

    def check(self, name: str, size: int) -> None:
        limits.check_bytes(name, self.used + size)

    def read(self, name: str, stream: IO[bytes]) -> bytes:
        data = io.BytesIO()
        while block := stream.read(_BLOCK):
            self.check(name, data.tell() + len(block))
            data.write(block)
        return data.getvalue()


def open_files(paths: Sequence[Path]) -> Iterator[File]:
    """The unpacked files at `paths`, one at a time."""
    found = list({file.resolve(): file for path in paths for file in _files_at(path)}.values())
    allowance = _Allowance()
    databases = {path: file for path in found if (file := _database_at(path))}
    sizes = {path: path.stat().st_size for path in found if path not in databases}
    to_come: Counter[str] = Counter()
    for path, size in sizes.items():
        to_come[path.suffix] += size
        allowance.check(str(path), to_come.total())
    for path in found:
        if path in databases:
            yield databases[path]
            continue
        try:
            with path.open("rb") as stream:
                file = File(str(path), allowance.read(str(path), stream))
            file = _unpack(file, allowance)
            for member in _members(file, allowance):
                allowance.used += len(member.data)
                yield replace(member, share=(sizes[path] + 1) / (to_come[path.suffix] + 1))
            to_come[path.suffix] -= sizes[path]
        except InputError:
            raise
        except DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"cut short, damaged or locked ({error})"
            raise InputError(f"{path}: {cause}: copy or export the file again") from error


def _database_at(path: Path) -> File | None:
    if not path.is_file():
        return None  # a pipe can be read only once
    with suppress(OSError), path.open("rb") as stream:
        file = File(str(path), stream.read(_SQLITE_HEADER), path.resolve())
        return file if file.is_database else None
    return None


def _is_log(path: PurePath) -> bool:
    known = path.suffix.lower() in _TABLES | _STORES | _WORKBOOKS | _PACKED
    return known and not path.name.startswith((".", "~$"))


def _files_at(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder: check the path")
    if not path.is_dir():
        return [path]
    if files := _logs_in(path, _DEEPEST_FOLDER):
        return files
    raise InputError(f"{path}: the folder holds no files that look like logs: name the files")


def _logs_in(folder: Path, depth: int) -> list[Path]:
    """The logs in `folder`, or if it has none, in the folders below it."""
    # A gateway's folder may hold its snapshots and model beside the recording.
    recording = [*folder.glob("readings-*.csv*"), *folder.glob("readings-*.rec*")]
    entries = sorted(recording or folder.glob("[!.]*"))
    files = [entry for entry in entries if _is_log(entry) and entry.is_file()]
    below = [entry for entry in entries if depth and entry.is_dir() and not entry.is_symlink()]
    return files or [file for entry in below for file in _logs_in(entry, depth - 1)]


def _unpack(file: File, allowance: _Allowance) -> File:
    for magic, unpacker in _UNPACKERS.items():
        if file.data.startswith(magic):
            with unpacker(io.BytesIO(file.data)) as stream:
                return File(file.name, allowance.read(file.name, stream))
    return file


def _members(file: File, allowance: _Allowance) -> Iterator[File]:
    """The logs in a zip archive. Any other file, a workbook too, is its own only member."""
    if not file.data.startswith(_ZIP):
        yield file
        return
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        allowance.check(file.name, sum(member.file_size for member in archive.infolist()))
        names = sorted(archive.namelist())
        if "[Content_Types].xml" in names or "mimetype" in names:
            yield file
            return
        logs = [name for name in names if _is_log(PurePath(name))]
        if not logs:
            raise InputError(f"{file.name}: the archive holds no logs: unpack it and name a file")
        for name in logs:
            yield _unpack(File(f"{file.name}/{name}", archive.read(name)), allowance)
