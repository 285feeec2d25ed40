"""Paths to bytes: folders, compression, archives and the limit on size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from edgecore.errors import InputError
from edgecore.logs import limits

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_PACKED = {".gz", ".bz2", ".xz", ".zip"}
_TABLES = {".csv", ".tsv", ".txt", ".dat", ".log", ".json", ".jsonl", ".ndjson"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BLOCK = 2**20


@dataclass(frozen=True)
class File:
    name: str
    data: bytes

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith((_ZIP, _OLD_EXCEL))

    @property
    def stem(self) -> str:
        path = PurePath(self.name)
        return PurePath(path.stem).stem if path.suffix.lower() in _PACKED else path.stem


class _Allowance:
    """The bytes that may still be read."""

    def __init__(self) -> None:
        self.left = limits.MAX_BYTES

    def check(self, name: str, size: int) -> None:
        if size > self.left:
            raise InputError(
                f"{name}: the log is over the limit of {limits.MAX_BYTES // 2**20} MiB, unpacked: "
                "export a shorter period, fewer sensors or a longer step"
            )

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
    size = 0
    for path in found:
        size += path.stat().st_size
        allowance.check(str(path), size)
    for path in found:
        try:
            with path.open("rb") as stream:
                file = File(str(path), allowance.read(str(path), stream))
            for member in _members(_unpack(file, allowance), allowance):
                allowance.left -= len(member.data)
                yield member
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"cut short, damaged or locked ({error})"
            raise InputError(f"{path}: {cause}: copy or export the file again") from error


def _is_log(path: PurePath) -> bool:
    known = path.suffix.lower() in _TABLES | _WORKBOOKS | _PACKED
    return known and not path.name.startswith((".", "~$"))


def _files_at(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder: check the path")
    if not path.is_dir():
        return [path]
    # A gateway's folder may hold its snapshots and model beside the recording.
    files = sorted(path.glob("readings-*.csv*")) or sorted(path.iterdir())
    if files := [file for file in files if _is_log(file) and file.is_file()]:
        return files
    raise InputError(f"{path}: the folder holds no CSV, JSON or workbook files: name the files")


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
