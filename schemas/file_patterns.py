"""Which files a name under [source] stands for."""

import glob
from pathlib import Path

DELIMITED = (".csv", ".tsv", ".tab", ".txt", ".gz")
WORKBOOKS = (".xlsx", ".xlsm")
PARQUET = (".parquet", ".pq")
STATISTICAL = {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport", ".sav": "read_sav", ".dta": "read_dta"}


def split_sheet(pattern: str) -> tuple[str, str | None]:
    path, _, sheet = pattern.rpartition("#")
    return (path, sheet) if path.lower().endswith(WORKBOOKS) else (pattern, None)


def is_file_pattern(name: str) -> bool:
    return "*" in name or split_sheet(name)[0].lower().endswith((*DELIMITED, *WORKBOOKS, *PARQUET, *STATISTICAL))


def matching_files(folder: Path, pattern: str) -> list[str]:
    """Relative to the folder. A file that has exactly this name goes before the name's meaning as a glob."""
    pattern = split_sheet(pattern)[0]
    if (folder / pattern).is_file():
        return [pattern]
    matches = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (may be absolute)
    # Excel keeps an owner file beside each open workbook.
    return sorted(match for match in matches if "~$" not in Path(match).name)
