"""The section `[source]`: where the extracts are, how to read them, and which files a name there stands for."""

import codecs
import glob
from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, field_validator

from schemas.config.sections import Section

DELIMITED = (".csv", ".tsv", ".tab", ".txt", ".dat", ".gz")
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
PARQUET = (".parquet", ".pq")
# The program that writes it, and the function of pyreadstat that reads it.
STATISTICAL = {
    ".sas7bdat": ("sas", "read_sas7bdat"),
    ".xpt": ("sas", "read_xport"),
    ".sav": ("spss", "read_sav"),
    ".zsav": ("spss", "read_sav"),
    ".dta": ("stata", "read_dta"),
}
ARCHIVES = (".zip",)
ENDINGS = (*DELIMITED, *WORKBOOKS, *PARQUET, *STATISTICAL, *ARCHIVES)


class Columns(Section):
    """For each table, our column names and the office's."""

    frame: dict[str, str] = {}
    responses: dict[str, str] = {}
    domains: dict[str, str] = {}
    benchmarks: dict[str, str] = {}


class TextLayout(Section):
    """What a text file does not say of itself."""

    separator: str | None = Field(default=None, pattern=r'^[^"\r\n]+$')
    header: list[str] = []
    quotes: Literal["checked", "plain", "multiline"] = "checked"


class Layouts(Section):
    """For each table, the layout of its text files."""

    frame: TextLayout | None = None
    responses: TextLayout | None = None
    domains: TextLayout | None = None
    benchmarks: TextLayout | None = None


class Source(Section):
    """The database, tables or files of the extracts, and how their cells are written."""

    url: SecretStr | None = None
    frame: str | None = None
    responses: str = "responses"
    domains: str | None = None
    benchmarks: str | None = None
    variables: list[str] = []
    columns: Columns = Columns()
    layout: Layouts = Layouts()
    missing: list[str | int | float] = []
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    value_labels: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}, expected a name such as cp1252 or utf-8") from None


def split_member(pattern: str) -> tuple[str, str | None]:
    """A name's file and its member: `book.xlsx#March` names a sheet, and `extract.zip#frame.csv` a file in a zip."""
    for position, character in enumerate(pattern):
        if character == "#" and pattern[:position].lower().endswith((*WORKBOOKS, *ARCHIVES)):
            return pattern[:position], pattern[position + 1 :]
    return pattern, None


def is_file_pattern(name: str) -> bool:
    """Whether a name stands for files rather than for a table or a query."""
    return "*" in name or split_member(name)[0].lower().endswith(ENDINGS)


def matching_files(folder: Path, pattern: str) -> list[str]:
    """The files that match, relative to the folder. One of exactly this name goes before its meaning as a glob."""
    written = split_member(pattern)[0]
    pattern = written.replace("\\", "/")
    for name in (written, pattern):
        if (folder / name).is_file():
            return [name]
    matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (may be absolute)
    # Excel keeps an owner file beside each open workbook.
    return sorted(match for match in matches if "~$" not in Path(match).name)
