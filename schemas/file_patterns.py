"""Which files a name under [source] stands for."""

import glob
from pathlib import Path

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


def split_member(pattern: str) -> tuple[str, str | None]:
    """`book.xlsx#March` names a sheet, and `extract.zip#frame.csv` a file in a zip."""
    for position, character in enumerate(pattern):
        if character == "#" and pattern[:position].lower().endswith((*WORKBOOKS, *ARCHIVES)):
            return pattern[:position], pattern[position + 1 :]
    return pattern, None


def is_file_pattern(name: str) -> bool:
    return "*" in name or split_member(name)[0].lower().endswith(ENDINGS)


def matching_files(folder: Path, pattern: str) -> list[str]:
    """Relative to the folder. A file that has exactly this name goes before the name's meaning as a glob."""
    written = split_member(pattern)[0]
    pattern = written.replace("\\", "/")
    for name in (written, pattern):
        if (folder / name).is_file():
            return [name]
    matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (may be absolute)
    # Excel keeps an owner file beside each open workbook.
    return sorted(match for match in matches if "~$" not in Path(match).name)
