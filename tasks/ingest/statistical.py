"""The files of SAS, SPSS and Stata."""

from functools import cache
from pathlib import Path

import pyarrow as pa

from schemas.columns import FLAG_COLUMNS, TIME_COLUMNS, Layout, doubts_about, holds_codes
from schemas.config.source import STATISTICAL
from schemas.errors import RefusalError
from schemas.raw import Cells, Part, cells_from
from tasks.ingest.time_formats import time_reader


def read_statistical(path: Path, name: str, layout: Layout, encoding: str | None, use_labels: bool) -> Part:
    try:
        import pyreadstat
    except ImportError:
        raise RefusalError(f"reading {name} needs the extra `statfiles`; install panelalign with it") from None
    program, function = STATISTICAL[path.suffix.lower()]
    # It would convert only some of the formats.
    rows, about = getattr(pyreadstat, function)(str(path), encoding=encoding, disable_datetime_conversion=True)
    columns: dict[str, Cells] = {}
    unused_labels = {}
    for ours, position in layout.locate(list(rows.columns), name).items():
        theirs = rows.columns[position]
        cells = rows.iloc[:, position].to_numpy(dtype=object, na_value=None).tolist()
        shown_as = about.original_variable_types.get(theirs) or ""
        is_short = about.readstat_variable_types.get(theirs) == "float"
        labels = about.variable_value_labels.get(theirs, {})
        if labels and use_labels and (holds_codes(ours) or ours in (*TIME_COLUMNS, *FLAG_COLUMNS)):
            columns[ours] = cells_from([labels.get(cell, cell) for cell in cells], ours)
        # Only a benchmark needs its format to tell how long its period is.
        elif ours in TIME_COLUMNS and (read := time_reader(program, shown_as, layout.table == "benchmarks", is_short)):
            read = cache(read)
            columns[ours] = cells_from([read(c) if isinstance(c, int | float) else c for c in cells], ours)
        else:
            columns[ours] = pa.array(cells, pa.float32()) if is_short else cells_from(cells, ours)
        if labels and not use_labels and holds_codes(ours):
            unused_labels[ours] = labels
    return Part(name, len(rows), columns, doubts=doubts_about(list(rows.columns), layout, name), labels=unused_labels)
