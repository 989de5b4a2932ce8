"""The commands that only read the store."""

import sys
from argparse import Namespace

from schemas.config.settings import load_project
from sql.store.findings import COLUMNS, load_findings
from sql.store.opening import Store
from sql.store.vintages import Vintage, all_vintages, get_vintage, last_number
from tasks.outputs.export import (
    PUBLIC_ESTIMATOR,
    Selection,
    confidentiality_status,
    exported_figures,
    units_of,
)
from tasks.outputs.files import FIGURE_ENDINGS, check_output, write_csv, write_figures
from tasks.outputs.history import compare_vintages, list_vintages
from tasks.outputs.sdmx import codes_up_to, write_sdmx


def _estimators(options: Namespace) -> list[str] | None:
    return None if options.estimator == "all" else [options.estimator]


def _say_if_not_released(vintage: Vintage) -> None:
    if vintage.state != "released":
        standing = "was retracted" if vintage.state == "retracted" else "has not been released"
        print(f"Vintage {vintage.vintage} {standing}", file=sys.stderr)


def export(options: Namespace) -> None:
    project = load_project(options.config)
    check_output(project, options.output, () if options.format else FIGURE_ENDINGS)
    is_sdmx = options.format == "sdmx"
    selection = Selection(
        _estimators(options), options.domain, options.variable, options.period, options.measure, options.breakdown
    )
    with Store.for_reading(project).transaction() as connection:
        vintage = get_vintage(connection, options.vintage)
        rows, withheld = exported_figures(
            connection, vintage, project.settings, selection, options.public, options.index_base
        )
        codes = codes_up_to(connection, vintage.vintage, bool(options.breakdown)) if is_sdmx else None
    if options.public and options.estimator != PUBLIC_ESTIMATOR:
        print(
            f"Only the {PUBLIC_ESTIMATOR} estimator is public, so the figures of the others are empty", file=sys.stderr
        )
    if rows.empty:
        print("No figure matches these options", file=sys.stderr)
    _say_if_not_released(vintage)
    if codes and options.output:
        units = units_of(rows["variable"].unique(), vintage, project.settings)
        statuses = confidentiality_status(rows, withheld, options.public)
        paths = write_sdmx(rows.assign(conf_status=statuses), options.output, codes, units)
    else:
        paths = write_figures(rows, options.format, options.output)
    for path in paths:
        print(f"Wrote {path}", file=sys.stderr)


def vintages(options: Namespace) -> None:
    with Store.for_reading(load_project(options.config)).transaction() as connection:
        write_csv(list_vintages(all_vintages(connection)), sys.stdout)


def diff(options: Namespace) -> None:
    with Store.for_reading(load_project(options.config)).transaction() as connection:
        rows = compare_vintages(connection, options.old, options.new, _estimators(options), options.breakdown)
        _say_if_not_released(get_vintage(connection, options.new or last_number(connection)))
    write_csv(rows, sys.stdout)


def findings(options: Namespace) -> None:
    with Store.for_reading(load_project(options.config)).transaction() as connection:
        batch = None if options.vintage is None else get_vintage(connection, options.vintage).summary.findings
        write_csv(load_findings(connection, batch)[COLUMNS], sys.stdout)
