"""Finding and opening a published file, whether it lies in a folder or a zip, gzipped or not."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from scripting import DataError

DAMAGE = (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error)
FETCH_AGAIN = "delete it and download it again"


@dataclass(frozen=True)
class File:
    """The file at `path`, or the `member` of the zip at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def location(self) -> PurePosixPath:
        return PurePosixPath(self.path.as_posix(), self.member or "")

    @contextmanager
    def open(self) -> Iterator[io.BufferedReader]:
        """The bytes, decompressed if they are gzip. Browsers unpack without renaming, so the name is no guide."""
        with ExitStack() as stack:
            stream: Any
            if self.member:
                stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(self.path)).open(self.member))
            else:
                stream = stack.enter_context(self.path.open("rb"))
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            yield stream

    def error(self, line: int, cause: str, remedy: str) -> DataError:
        return DataError(f"{self}, line {line}: {cause}; {remedy}")


def read_to_end(stream: io.BufferedIOBase) -> None:
    """Compressed streams compare their checksum only once the last byte has been read."""
    while stream.read(1 << 20):
        pass


def search(source: Path, *names: str) -> File | None:
    """The file in `source` with the first of `names` that occurs, with or without .gz.

    `source` is a zip, or a folder, where the search goes on to its subfolders and then to the zips in it.
    """
    wanted = [name.lower() + ending for name in names for ending in ("", ".gz")]
    for files in _levels(source):
        for name in wanted:
            matches = [file for file in files if file.location.name.lower() == name]
            if len(matches) > 1:
                raise DataError(f"{source}: holds both {matches[0]} and {matches[1]}; give the folder or zip of one")
            if matches:
                return matches[0]
    return None


def find(source: Path, *names: str) -> File:
    """As `search`, for a file that has to be there."""
    if file := search(source, *names):
        return file
    raise DataError(f"{source}: holds no {names[0]}; give the published archive, or the folder that holds its files")


def _levels(source: Path) -> Iterator[list[File]]:
    if not source.exists():
        raise DataError(f"{source}: there is no such file or folder; check the path, or leave it out to download")
    if not source.is_dir():
        yield _members(source)
        return
    for pattern in ("*", "*/*"):
        yield [File(path) for path in sorted(source.glob(pattern)) if path.is_file()]
    yield [file for path in sorted(source.glob("[!.]*.zip")) for file in _members(path)]


def _members(path: Path) -> list[File]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [File(path, name) for name in archive.namelist()]
    except zipfile.BadZipFile:
        if path.suffix.lower() == ".zip":
            raise DataError(f"{path}: is cut short or is not a zip file; {FETCH_AGAIN}") from None
        raise DataError(f"{path}: is neither a folder nor a zip file; give the folder that holds it") from None
