"""The commands that report on a stored vintage, explain it or recompute it, without Prefect. They change nothing."""

import json
import sys
from argparse import Namespace

from schemas.config.settings import load_project
from schemas.errors import RefusalError
from schemas.private_files import OWNER_ONLY_FOLDER, private_output
from sql.store.opening import Store
from sql.store.snapshots import load_snapshot
from sql.store.vintages import get_vintage
from tasks.outputs.explain import Question, explain_domain
from tasks.outputs.files import check_output, write_csv
from tasks.outputs.report.html import render_report
from tasks.outputs.verify import verify_vintage
from tasks.periods import read_period


def report(options: Namespace) -> None:
    project = load_project(options.config)
    check_output(project, options.output, (".html", ".htm"))
    with Store.for_reading(project).transaction() as connection:
        page = render_report(connection, options.vintage, project.settings)
    path = options.output or project.folder / "report.html"
    path.write_text(page, encoding="utf-8")
    print(path)


def explain(options: Namespace) -> None:
    project = load_project(options.config)
    period = read_period(options.period, project.settings) if options.period else None
    question = Question(options.domain, period, options.variable, options.vintage)
    with Store.for_reading(project).transaction() as connection:
        print("\n\n".join(explain_domain(connection, project.folder, question, options.output)))


def verify(options: Namespace) -> None:
    project = load_project(options.config)
    with Store.for_reading(project).transaction() as connection:
        vintage = get_vintage(connection, options.vintage)
        verdict = verify_vintage(connection, vintage, project.folder)
    if len(verdict.faulty):
        write_csv(verdict.faulty, sys.stdout)
        raise RefusalError(verdict.text)
    print(verdict.text)


def snapshot(options: Namespace) -> None:
    with Store.for_reading(load_project(options.config)).transaction() as connection:
        vintage = get_vintage(connection, options.vintage)
        tables = load_snapshot(connection, vintage.vintage)
    options.folder.mkdir(OWNER_ONLY_FOLDER, parents=True, exist_ok=True)
    for name, rows in tables.items():
        path = private_output(options.folder / f"snapshot-{vintage.vintage}-{name}.parquet")
        rows.drop(columns="row_hash").to_parquet(path)
    private_output(options.folder / f"snapshot-{vintage.vintage}-configuration.json").write_text(
        json.dumps(vintage.configuration.model_dump(exclude_unset=True), indent=2)
    )
    print(f"Wrote the configuration and {', '.join(tables)} of vintage {vintage.vintage} to {options.folder}")
