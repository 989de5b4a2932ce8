"""Files that hold others: a workbook its sheets, a zip its files, and a gzip its text.

Which member to read is never guessed, and nothing is unpacked beyond the limit on a file's size.
"""

import gzip
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from schemas.columns import TABLES, Layout, MissingColumnsError
from schemas.errors import RefusalError
from schemas.limits import MAX_FILE_BYTES
from schemas.notices import Code, Notice
from schemas.raw import Part

ENCRYPTED = 0x1
# Reads one member, and adds to the notices that it is given.
Reader = Callable[[list[Notice]], list[Part]]


def read_members(
    members: Mapping[str, Reader], wanted: str | None, name: str, kind: str, layout: Layout, notices: list[Notice]
) -> list[Part]:
    """Read the member named `wanted`, or all that fit it as a pattern. Without it, only one may fit the layout."""
    if wanted and wanted in members:
        return members[wanted](notices)
    titles = [title for title in members if fnmatchcase(title.lower(), (wanted or "*").lower())]
    if not titles:
        raise RefusalError(f"{name} has no {kind} {wanted or 'that can be read'!r}; it has {', '.join(members)}")
    if wanted is None and any(_table_named(title) == layout.table for title in titles):
        # The responses may have all the columns of a frame, or of benchmarks.
        titles = [title for title in titles if _table_named(title) in (None, layout.table)]

    fitting: dict[str, list[Part]] = {}
    unfit: dict[str, MissingColumnsError] = {}
    for title in titles:
        own_notices: list[Notice] = []
        try:
            fitting[title] = members[title](own_notices)
            notices += own_notices
        except MissingColumnsError as error:
            unfit[title] = error
    for title in unfit:
        if wanted is None and _table_named(title) == layout.table:
            raise unfit[title]
    if not fitting:
        raise max(unfit.values(), key=lambda error: error.found)
    if wanted is None and len(fitting) > 1:
        raise RefusalError(
            f"more than one {kind} of {name} could be {layout.table}: {', '.join(list(fitting)[:6])}; "
            f"name one, as in {name}#{next(iter(fitting))}, or read them all with {name}#*"
        )
    passed_over = [title for title, error in unfit.items() if wanted or (error.is_near and not _table_named(title))]
    if passed_over:
        text = f"{name}: the {kind}(s) {', '.join(passed_over)} lack columns of {layout.table}, so are not read"
        notices.append(Notice(Code.EXTRACT_LAYOUT, text))
    return [part for parts in fitting.values() for part in parts]


def _table_named(title: str) -> str | None:
    """The input table that a member is named after, if any."""
    stem = title.rpartition("/")[2].partition(".")[0].strip().lower()
    return stem if stem in TABLES else None


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is a gzip."""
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


def files_in(archive: zipfile.ZipFile, name: str) -> list[str]:
    """The names of a zip's files, without the hidden ones that macOS and Excel add."""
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
    """A zip's member as a file, since some readers need one, in a folder that only this user can read."""
    with TemporaryDirectory(prefix="panelalign-") as folder:
        path = Path(folder, "member").with_suffix(PurePosixPath(member).suffix)
        with archive.open(member) as packed, path.open("wb") as file:
            shutil.copyfileobj(packed, file)
        yield path


def require_small_enough(name: str, entries: Iterable[zipfile.ZipInfo]) -> None:
    if sum(entry.file_size for entry in entries) > MAX_FILE_BYTES:
        raise _too_large(name)


def _too_large(name: str) -> RefusalError:
    return RefusalError(f"{name} unpacks to over {MAX_FILE_BYTES:,} bytes; split it")
