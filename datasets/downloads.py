"""Downloads that either arrive whole or leave nothing behind."""

import gzip
import http.client
import urllib.parse
import urllib.request
import zipfile
from pathlib import Path

from archives import DAMAGE, read_to_end
from scripting import DataError, note
from storage import replacing
from tqdm import tqdm

TIMEOUT_SECONDS = 60
CHUNK_BYTES = 1 << 20


def download(url: str, folder: Path) -> Path:
    """Fetch a zip or gzip file into `folder`, unless it is there already, and return its path."""
    address = urllib.parse.urlsplit(url)
    if address.scheme not in ("http", "https") or not address.path.endswith((".zip", ".gz")):
        raise DataError(f"{url}: is not the http(s) address of a .zip or .gz file; give a local path as SOURCE")
    path = folder / Path(address.path).name
    if path.is_file():
        note(f"using {path}, downloaded earlier")
        return path

    note(f"downloading {url}")
    remedy = (
        f"try again, or fetch that address with a browser, save it as {path.absolute()} and repeat this command; "
        "files saved elsewhere go in as SOURCE"
    )
    with replacing(path) as partial:
        try:
            _fetch(url, partial)
        except (OSError, http.client.HTTPException) as error:
            raise DataError(f"{url}: the download failed ({getattr(error, 'reason', error)}); {remedy}") from None
        try:
            _verify(partial, path.suffix)
        except DAMAGE as error:
            raise DataError(f"{url}: what arrived is not a whole {path.suffix} file ({error}); {remedy}") from None
    return path


def _fetch(url: str, path: Path) -> None:
    with urllib.request.urlopen(url, timeout=TIMEOUT_SECONDS) as response, path.open("wb") as stream:
        announced = response.length
        with tqdm(total=announced, unit="B", unit_scale=True, disable=None, leave=False) as bar:
            while chunk := response.read(CHUNK_BYTES):
                bar.update(stream.write(chunk))
        if announced is not None and stream.tell() < announced:
            raise ConnectionError(f"the connection closed after {stream.tell():,} of {announced:,} bytes")


def _verify(path: Path, suffix: str) -> None:
    """Test the archive's own checksums, which also catches an error page sent in its place."""
    if path.stat().st_size == 0:
        raise EOFError("it is empty")
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"{damaged} fails its checksum")
    else:
        with gzip.open(path) as stream:
            read_to_end(stream)
