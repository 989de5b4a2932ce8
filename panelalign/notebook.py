"""The two public functions."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from schemas.config.sections import checked, nearest, read_toml
from schemas.config.settings import DEFAULT_NAME, Project, Settings, load_project
from schemas.errors import RefusalError
from schemas.notices import Code, Notice
from sql.store.opening import Store
from sql.store.vintages import get_vintage
from tasks.ingest.columnar import plain_cell
from tasks.ingest.extracts import extracts_of
from tasks.outputs.export import ESTIMATORS, Selection, exported_figures
from tasks.pipeline import draft
from tasks.publish.destination import write_vintage
from tasks.publish.outcome import as_lines, standing_of
from tasks.run.scope import OpenStore, RunOptions
from tasks.runtime.confidential import collecting_findings

OPTIONAL = ("domains", "benchmarks")


class AttentionWarning(UserWarning):
    """What a run would list under "Needs attention", or that a vintage is not released."""


def estimate(
    frame: pd.DataFrame | None,
    responses: pd.DataFrame,
    settings: Mapping[str, Any] | str | PathLike[str],
    *,
    domains: pd.DataFrame | None = None,
    benchmarks: pd.DataFrame | None = None,
    period: str | None = None,
    estimator: str = "aligned",
    breakdown: str | None = None,
) -> pd.DataFrame:
    """The figures that a first run on these tables would publish, as `panelalign export` gives them.

    `settings` holds the sections of a configuration, such as `{"surveys": {"retail": {"frequency": "monthly"}}}`, or
    names its file. `frame` is None for a flat extract. `period` is the last one to estimate, by default the latest
    with responses. `estimator` may also be `standard`, `overlap`, `composite` or `all`.

    Faulty rows raise a `RefusalError`, and doubts give an `AttentionWarning`. Both may name businesses.
    """
    tables = {"responses": responses, "frame": frame, "domains": domains, "benchmarks": benchmarks}
    with collecting_findings() as findings, _with_details(findings):
        path, document = _read_settings(settings)
        project, selection = _project_of(path, document), _selection(estimator, breakdown)
        extracts = extracts_of(tables, project.settings)
        options = RunOptions(period=None if period is None else str(plain_cell(period)))
        opened = OpenStore.without_history(project, options)
        # Validation empties the extracts that it gets, and a reopening reads them a second time.
        drafted = draft(opened, lambda _: replace(extracts, tables=dict(extracts.tables))).draft
        # This store is in memory, and makes the table the very one that an export gives.
        with opened.store.transaction() as connection:
            write_vintage(connection, drafted)
            figures, _ = exported_figures(connection, drafted.vintage, project.settings, selection, public=False)
    attention = list(drafted.notices)
    if document.get("source", {}).get("url") and (absent := [name for name in OPTIONAL if tables[name] is None]):
        remedy = f"if it has {' or '.join(absent)}, pass them too"
        attention.append(Notice(Code.TABLES_NOT_PASSED, "The database in the settings is not read", remedy))
    if told := [*(as_lines(attention) if attention else []), *findings]:
        warnings.warn("\n".join(told), AttentionWarning, stacklevel=2)
    return figures.reset_index(drop=True)


def read_vintage(
    config: str | PathLike[str] = DEFAULT_NAME,
    vintage: int | None = None,
    *,
    estimator: str = "aligned",
    breakdown: str | None = None,
    public: bool = False,
) -> pd.DataFrame:
    """A project's figures as they stood at a vintage, by default the latest that was released.

    The options are those of `panelalign export`. With `public`, confidential figures are empty.
    """
    if not isinstance(number := plain_cell(vintage), int | None):
        raise RefusalError(f"vintage is a {type(number).__name__}; pass a whole number")
    with _with_details([]):
        project, selection = load_project(Path(config)), _selection(estimator, breakdown)
        with Store.for_reading(project).transaction() as connection:
            found = get_vintage(connection, number)
            figures, _ = exported_figures(connection, found, project.settings, selection, public)
    if standing := standing_of(found):
        warnings.warn(str(standing), AttentionWarning, stacklevel=2)
    return figures.reset_index(drop=True)


def _read_settings(settings: object) -> tuple[Path | None, dict[str, Any]]:
    if isinstance(settings, Mapping):
        return None, _as_in_a_file(settings)
    if isinstance(settings, str | PathLike):
        return Path(settings), read_toml(Path(settings))
    raise RefusalError(f"settings is a {type(settings).__name__}; pass a dictionary, or the path of a configuration")


def _as_in_a_file(setting: Any) -> Any:
    """The setting as TOML would give it, which has no tuples and none of NumPy's numbers."""
    if isinstance(setting, Mapping):
        return {key: _as_in_a_file(value) for key, value in setting.items()}
    if isinstance(setting, list | tuple | np.ndarray | pd.Index):
        return [_as_in_a_file(value) for value in setting]
    return plain_cell(setting)


def _project_of(path: Path | None, document: dict[str, Any]) -> Project:
    """The project of these settings. Its source and store do not matter, so the environment is not asked for them."""
    sections = {name: section for name, section in document.items() if name != "store"}
    if isinstance(source := sections.get("source", {}), Mapping):
        sections["source"] = {**source, "url": None}
    settings = checked(Settings, sections, path.name if path else "settings")
    return Project(path=(path or Path(DEFAULT_NAME)).resolve(), settings=settings)


def _selection(estimator: str, breakdown: str | None) -> Selection:
    if estimator not in (known := [*ESTIMATORS, "all"]):
        raise RefusalError(f"there is no estimator {estimator!r}{nearest(str(estimator), known)}")
    if not isinstance(breakdown, str | None):
        raise RefusalError(f"breakdown is a {type(breakdown).__name__}; pass the name of one")
    return Selection(None if estimator == "all" else [estimator], breakdown=[breakdown] if breakdown else None)


@contextmanager
def _with_details(findings: list[str]) -> Iterator[None]:
    """Add the rows at fault to a refusal, since a notebook has no terminal for them."""
    try:
        yield
    except RefusalError as error:
        error.details = "\n".join([*findings, error.details]).strip()
        if error.details:
            error.add_note(error.details)
        raise
