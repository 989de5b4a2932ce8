"""The files that commands write: which paths are allowed, and tables as CSV, Parquet and xlsx."""

import re
import sys
from pathlib import Path
from typing import TextIO

import pandas as pd

from schemas.config.settings import Project
from schemas.config.source import matching_files
from schemas.errors import RefusalError
from sql.connection import source_url, sqlite_path, store_url

FIGURE_ENDINGS = (".csv", ".txt", ".parquet", ".xlsx")
XLSX_ROWS = 1_048_575
# A spreadsheet computes a cell that starts like this, unless it is a plain number.
FORMULA = re.compile(r"(?![-+]?\d+(?:\.\d+)?$)[-+=@\t\r]")


def check_output(project: Project, path: Path | None, endings: tuple[str, ...] = ()) -> None:
    """Refuse to overwrite the project's own data, or to write one format under another's ending."""
    if path is None:
        return
    source = project.settings.source
    patterns = filter(None, (source.frame, source.responses, source.domains, source.benchmarks))
    inputs = [name for pattern in patterns for name in matching_files(project.folder, pattern)]
    databases = [sqlite_path(url) for url in (source_url(project), store_url(project)) if url]
    if path.resolve() in {(project.folder / own).resolve() for own in (project.path, *inputs, *databases) if own}:
        raise RefusalError(f"{path} holds this project's input or store; name another file")
    if endings and path.suffix.lower() not in ("", *endings):
        raise RefusalError(f"cannot write a {path.suffix} file; end its name in {' or '.join(endings)}")


def write_figures(rows: pd.DataFrame, kind: str | None, path: Path | None) -> list[Path]:
    """Write the rows to the path, or as CSV to the terminal, and return the files that were written."""
    kind = kind or {".parquet": "parquet", ".xlsx": "xlsx"}.get(path.suffix.lower() if path else "", "csv")
    if path is None:
        if kind != "csv":
            raise RefusalError(f"the format {kind} is written to a file; pass --output")
        write_csv(rows, sys.stdout)
        return []
    if kind == "parquet":
        rows.to_parquet(path, index=False)
    elif kind == "xlsx":
        _write_xlsx(rows, path)
    else:
        write_csv(rows, path)
    return [path]


def write_csv(rows: pd.DataFrame, target: TextIO | Path) -> None:
    """Write the rows, with a leading apostrophe on text that a spreadsheet would run as a formula."""
    guarded = {}
    for name in rows.select_dtypes(["str", "object"]):
        texts = [cell for cell in rows[name].unique().tolist() if isinstance(cell, str)]
        if risky := {text: f"'{text}" for text in texts if FORMULA.match(text)}:
            guarded[str(name)] = rows[name].replace(risky)
    rows.assign(**guarded).to_csv(target, index=False, lineterminator="\n")


def _write_xlsx(rows: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    if len(rows) > XLSX_ROWS:
        raise RefusalError(f"{len(rows):,} figures do not fit on a sheet; filter them, or choose Parquet")
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet("figures")
        sheet.write_row(0, 0, rows.columns, workbook.add_format({"bold": True}))
        sheet.set_column(0, rows.shape[1] - 1, 14)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(rows), rows.shape[1] - 1)
        for line, cells in enumerate(rows.itertuples(index=False), 1):
            for column, cell in enumerate(cells):
                if cell != "" and cell == cell:
                    (sheet.write_string if isinstance(cell, str) else sheet.write_number)(line, column, cell)
