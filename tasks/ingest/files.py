"""Reading data files, one or a glob of them, each by the reader for its ending."""

import re
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from schemas.cells.text import ASSUMED_CODE_PAGE, decode
from schemas.columns import Layout
from schemas.config.source import (
    ARCHIVES,
    DELIMITED,
    ENDINGS,
    PARQUET,
    STATISTICAL,
    WORKBOOKS,
    Source,
    TextLayout,
    matching_files,
    split_member,
)
from schemas.errors import RefusalError
from schemas.limits import MAX_FILE_BYTES
from schemas.notices import Code, Notice
from schemas.raw import Part, require_few_enough
from tasks.ingest.columnar import read_parquet
from tasks.ingest.containers import files_in, read_bytes, read_members, unpacked
from tasks.ingest.statistical import read_statistical
from tasks.ingest.text import read_text
from tasks.ingest.workbooks import read_workbook

WINDOWS_PLACE = re.compile(r"[A-Za-z]:[\\/]|\\\\")


def read_files(folder: Path, source: Source, pattern: str, layout: Layout, notices: list[Notice]) -> tuple[Part, ...]:
    """Read all files that match the pattern. What a run should say of them is added to `notices`."""
    names = matching_files(folder, pattern)
    pattern, member = split_member(pattern)
    if not names and WINDOWS_PLACE.match(pattern):
        raise RefusalError(
            f"[source] {layout.table} is a Windows path, and no file matches it here; "
            "give the file's path on the machine that runs panelalign, with forward slashes"
        )
    if not names:
        raise RefusalError(f"no file in {folder} matches {pattern!r}; correct [source] {layout.table}")
    reader = _FileReader(layout, source.encoding, getattr(source.layout, layout.table), bool(source.value_labels))
    parts: list[Part] = []
    for name in names:
        if (folder / name).is_dir():
            raise RefusalError(f"{name} is a folder; name its files by a glob, as in {name}/*{Path(name).suffix}")
        if (folder / name).stat().st_size > MAX_FILE_BYTES:
            raise RefusalError(
                f"{name} is larger than {MAX_FILE_BYTES:,} bytes; split it, and name the parts by a glob"
            )
        parts += reader.read(folder / name, name, member, notices)
        require_few_enough(layout.table, sum(part.size for part in parts))
    return tuple(parts)


@dataclass(frozen=True)
class _FileReader:
    """Reads files of any type as one input table."""

    layout: Layout
    encoding: str | None
    form: TextLayout | None  # with one, a file of any other ending is text
    use_labels: bool

    def read(self, path: Path, name: str, member: str | None, notices: list[Notice]) -> list[Part]:
        try:
            return self._read_by_type(path, name, member, notices)
        except RefusalError:
            raise
        except Exception as error:  # each reader has errors of its own, and their texts may quote data
            summary = f"{name} cannot be read as a {path.suffix} file; save it again, or correct its ending"
            raise RefusalError(summary, f"The reader said: {error}") from None

    def _read_by_type(self, path: Path, name: str, member: str | None, notices: list[Notice]) -> list[Part]:
        suffix = path.suffix.lower()
        if suffix in ARCHIVES:
            return self._read_zip(path, name, member, notices)
        if suffix in WORKBOOKS:
            return read_workbook(path, name, member, self.layout, notices)
        if suffix in PARQUET:
            return [read_parquet(path, name, self.layout)]
        if suffix in STATISTICAL:
            return [read_statistical(path, name, self.layout, self.encoding, self.use_labels)]
        if suffix not in DELIMITED and self.form is None:
            raise RefusalError(
                f"{name} is of a type that is not read; leave it out of [source] {self.layout.table}, or save it as "
                f"one of {', '.join(ENDINGS)}. If it is text, add [source.layout.{self.layout.table}]"
            )
        text, assumed = decode(read_bytes(path), self.encoding, name)
        if assumed:
            assumption = f"{name} is not UTF-8 and was read as {ASSUMED_CODE_PAGE}"
            notices.append(Notice(Code.EXTRACT_LAYOUT, assumption, "otherwise set [source] encoding"))
        return [read_text(text, name, self.layout, self.form or TextLayout(), notices)]

    def _read_zip(self, path: Path, name: str, wanted: str | None, notices: list[Notice]) -> list[Part]:
        wanted, sheet = split_member(wanted) if wanted else (None, None)
        with zipfile.ZipFile(path) as archive:

            def read_member(member: str, notices: list[Notice]) -> list[Part]:
                if member.lower().endswith(ARCHIVES):
                    raise RefusalError(f"{name} holds another zip, {member}; unpack it, or name a file after #")
                with unpacked(archive, member) as file:
                    return self.read(file, f"{name}#{member}", sheet, notices)

            every = files_in(archive, name)
            members = [member for member in every if member == wanted or member.lower().endswith(ENDINGS)] or every
            if others := [member for member in every if member not in members and wanted not in members]:
                text = f"{name}: the file(s) {', '.join(others[:6])} are of a type that is not read"
                notices.append(Notice(Code.EXTRACT_LAYOUT, text))
            readers = {member: partial(read_member, member) for member in members}
            return read_members(readers, wanted, name, "file", self.layout, notices)
