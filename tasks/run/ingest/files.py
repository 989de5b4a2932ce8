"""Data files, one or a glob of them."""

import gzip
from pathlib import Path

import pyarrow as pa

from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.file_patterns import DELIMITED, PARQUET, STATISTICAL, WORKBOOKS, matching_files, split_sheet
from schemas.limits import MAX_FILE_BYTES, MAX_ROWS
from schemas.raw import Part, cells_from
from schemas.settings import Source
from schemas.text import ASSUMED_CODE_PAGE, decode
from tasks.run.ingest.grids import read_delimited, read_workbook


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
        raise RefusalError(f"{path.name} unpacks to over {MAX_FILE_BYTES:,} bytes; split it")
    return content


def read_files(folder: Path, source: Source, pattern: str, layout: Layout, notices: list[str]) -> tuple[Part, ...]:
    names = matching_files(folder, pattern)
    pattern, sheet = split_sheet(pattern)
    if not names:
        raise RefusalError(f"no file in {folder} matches {pattern!r}; correct [source] {layout.table}")
    parts: list[Part] = []
    for name in names:
        if (folder / name).stat().st_size > MAX_FILE_BYTES:
            raise RefusalError(
                f"{name} is larger than {MAX_FILE_BYTES:,} bytes; split it, and name the parts by a glob"
            )
        try:
            parts.append(_read_file(folder, source.encoding, name, sheet, layout, notices))
        except RefusalError:
            raise
        except Exception as error:  # each reader has errors of its own, and their texts may quote data
            summary = f"{name} cannot be read as a {Path(name).suffix} file; save it again, or correct its ending"
            raise RefusalError(summary, f"The reader said: {error}") from None
        _require_few_enough(layout, sum(part.size for part in parts))
    return tuple(parts)


def _require_few_enough(layout: Layout, rows: int) -> None:
    if rows > MAX_ROWS:
        raise RefusalError(f"{layout.table} has over {MAX_ROWS:,} rows; leave out the periods before the window")


def _read_file(
    folder: Path, encoding: str | None, name: str, sheet: str | None, layout: Layout, notices: list[str]
) -> Part:
    path = folder / name
    suffix = path.suffix.lower()
    if suffix in DELIMITED:
        text, assumed = decode(read_bytes(path), encoding, name)
        if assumed:
            notices.append(f"{name} is not UTF-8 and was read as {ASSUMED_CODE_PAGE}; otherwise set [source] encoding")
        return read_delimited(text, name, layout)
    if suffix in WORKBOOKS:
        return read_workbook(path, name, sheet, layout)
    if suffix in PARQUET:
        return _read_parquet(path, name, layout)
    if suffix in STATISTICAL:
        return _read_statistical(path, name, layout, encoding)
    raise RefusalError(f"{name} is of no known file type; narrow the glob in [source] {layout.table}")


def _read_parquet(path: Path, name: str, layout: Layout) -> Part:
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    file = pq.ParquetFile(path)
    _require_few_enough(layout, file.metadata.num_rows)
    headers = file.schema_arrow.names
    columns = {}
    for ours, position in layout.locate(headers, name).items():
        cells = file.read([headers[position]]).column(0)
        cells = cells.cast(cells.type.value_type) if pa.types.is_dictionary(cells.type) else cells
        # Writers that come from NumPy mark a missing number with NaN.
        columns[ours] = pc.if_else(pc.is_nan(cells), None, cells) if pa.types.is_floating(cells.type) else cells
    return Part(name, file.metadata.num_rows, columns)


def _read_statistical(path: Path, name: str, layout: Layout, encoding: str | None) -> Part:
    try:
        import pyreadstat
    except ImportError:
        raise RefusalError(f"reading {name} needs the extra `statfiles`; install panelalign with it") from None
    rows, _ = getattr(pyreadstat, STATISTICAL[path.suffix.lower()])(str(path), encoding=encoding)
    columns = {
        ours: cells_from(rows.iloc[:, position].to_numpy(dtype=object, na_value=None).tolist(), ours)
        for ours, position in layout.locate(list(rows.columns), name).items()
    }
    return Part(name, len(rows), columns)
