"""Unpacking gzip and zip files, within the limit on a file's size."""

import gzip
import shutil
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from schemas.errors import RefusalError
from schemas.limits import MAX_FILE_BYTES

ENCRYPTED = 0x1


def read_bytes(path: Path) -> bytes:
    try:
        if path.suffix.lower() != ".gz":
            return path.read_bytes()
        with gzip.open(path) as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise RefusalError(
            f"cannot read {path} ({error.strerror or 'damaged'}); correct its name under [source]"
        ) from None
    if len(content) > MAX_FILE_BYTES:
        raise _too_large(path.name)
    return content


def require_small_enough(name: str, entries: Iterable[zipfile.ZipInfo]) -> None:
    if sum(entry.file_size for entry in entries) > MAX_FILE_BYTES:
        raise _too_large(name)


def _too_large(name: str) -> RefusalError:
    return RefusalError(f"{name} unpacks to over {MAX_FILE_BYTES:,} bytes; split it")


def files_in(archive: zipfile.ZipFile, name: str) -> list[str]:
    """Without the hidden ones that macOS and Excel add."""
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    require_small_enough(name, entries)
    if any(entry.flag_bits & ENCRYPTED for entry in entries):
        raise RefusalError(f"{name} has a password; unpack it, and name its files")
    names = [entry.filename for entry in entries if not PurePosixPath(entry.filename).name.startswith((".", "~$"))]
    if len(set(names)) < len(names):
        raise RefusalError(f"{name} holds two files of one name; pack it again")
    return sorted(names)


@contextmanager
def unpacked(archive: zipfile.ZipFile, member: str) -> Iterator[Path]:
    """In a folder that only this user can read, since some readers need a file."""
    with TemporaryDirectory(prefix="panelalign-") as folder:
        path = Path(folder, "member").with_suffix(PurePosixPath(member).suffix)
        with archive.open(member) as packed, path.open("wb") as file:
            shutil.copyfileobj(packed, file)
        yield path
