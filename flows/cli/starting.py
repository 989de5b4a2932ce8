"""The commands that make a new project."""

import os
import sys
from argparse import Namespace
from itertools import count
from pathlib import Path

from schemas.errors import RefusalError

TEMPLATE = Path(__file__).with_name("panelalign.toml")


def init(options: Namespace) -> None:
    path: Path = options.folder / TEMPLATE.name if options.folder else options.config
    if path.exists():
        raise RefusalError(f"{path} exists already; edit it, or name another folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(TEMPLATE.read_bytes())
    print(f"Wrote {path}. Name your tables in it, then run `panelalign check`.")


def demo(options: Namespace) -> None:
    folders = (Path("demo" if number == 1 else f"demo-{number}") for number in count(1))
    folder: Path = options.folder or next(folder for folder in folders if not folder.exists())
    for name in ("panelalign.toml", "survey.db", "report.html"):
        if (folder / name).exists():
            raise RefusalError(f"{folder} holds a {name} already; name a new folder")
    # Simulated figures must never reach a real store.
    for name in ("PANELALIGN_SOURCE_URL", "PANELALIGN_STORE_URL"):
        os.environ.pop(name, None)
    from flows.cli.running import flows_on_server
    from schemas.config_file import load_project
    from sql.figures import LEVELS, figures_since
    from sql.store import Store
    from sql.vintages import last_number
    from tasks.reading.report.html import render_report
    from tasks.reading.report.overview import load_overview
    from tasks.run.inputs import TOTAL
    from tasks.study.simulation import demo as simulated

    print(f"Simulating a rotating retail survey in {folder}", file=sys.stderr)
    survey = simulated.create_demo(folder)
    project = load_project(folder / TEMPLATE.name)
    with flows_on_server(project.folder) as flows:
        for period in (simulated.LAST.shifted(-1), simulated.LAST):
            print(flows.production(str(project.path), str(period)).text, flush=True)
        simulated.receive_late_responses(survey)
        print(f"{len(survey.late_responses)} late responses arrive", flush=True)
        print(flows.revision(str(project.path)).text)
    with Store.for_reading(project).transaction() as connection:
        (folder / "report.html").write_text(render_report(connection, None, project.settings), encoding="utf-8")
        table = simulated.beside_the_truth(survey, load_overview(connection, None, project.settings).headlines)
        wanted = {"domain": [TOTAL], "period": [str(simulated.LAST)], "estimator": ["aligned"], "measure": LEVELS}
        newest = figures_since(connection, last_number(connection), simulated.LAST.end, breakdown=None, **wanted)
    print(f"\nSimulated turnover in {simulated.LAST}\n{table}\n")
    print(f"Its parts, regions and a ratio, in {TOTAL}\n{simulated.table_beside_the_truth(survey, newest)}\n")
    command = "panelalign" if "UV_RUN_RECURSION_DEPTH" not in os.environ else "python3 dev panelalign"
    print(f"The release report is {folder / 'report.html'}.")
    print(f"For the Prefect UI, run `{command} serve --config {folder / TEMPLATE.name}`. It says how to log in.")
