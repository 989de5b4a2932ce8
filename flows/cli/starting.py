"""The commands that make a new project."""

import os
import sys
from argparse import Namespace
from itertools import count
from pathlib import Path

from schemas.config.source import is_file_pattern
from schemas.errors import RefusalError

TEMPLATE = Path(__file__).with_name("panelalign.toml")


def init(options: Namespace) -> None:
    files = [path for path in options.paths if path.is_file() or (is_file_pattern(path.name) and not path.is_dir())]
    folders = [path for path in options.paths if path not in files]
    if len(folders) > 1:
        raise RefusalError(f"neither {folders[0]} nor {folders[1]} is a file; name your files, and at most one folder")
    path: Path = folders[0] / TEMPLATE.name if folders else options.config
    if path.exists():
        raise RefusalError(f"{path} exists already; edit it, or name another folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not files:
        path.write_bytes(TEMPLATE.read_bytes())
        print(f"Wrote {path}. Name your tables in it, then run `panelalign check`.")
        return
    from tasks.proposing.proposal import filled_in, propose

    proposal = propose(files, path.parent)
    path.write_text(filled_in(TEMPLATE.read_text(encoding="utf-8"), proposal), encoding="utf-8")
    print("\n".join([*proposal.notes, *(f"To do: {gap}" for gap in proposal.gaps)]))
    print(f"Wrote {path}. These are guesses from headers and periods, so read it, then run `panelalign check`.")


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
    from schemas.config.settings import load_project
    from sql.store.figures import figures_at
    from sql.store.opening import Store
    from sql.store.vintages import last_number
    from tasks.outputs.report.html import render_report
    from tasks.runtime.confidential import collecting_findings
    from tasks.runtime.progress import progress_bar
    from tasks.study import demo as simulated

    print(f"Simulating a rotating retail survey in {folder}", file=sys.stderr)
    survey = simulated.create_demo(folder)
    project = load_project(folder / TEMPLATE.name)
    # The warnings stay in the store, and the report lists what needs attention.
    with progress_bar(), collecting_findings(), flows_on_server(project.folder) as flows:
        periods = (simulated.LAST.shifted(-1), simulated.LAST)
        story = [flows.production(str(project.path), str(period)).headline for period in periods]
        simulated.receive_late_responses(survey)
        story += [f"{len(survey.late_responses)} late responses arrive", flows.revision(str(project.path)).headline]
    with Store.for_reading(project).transaction() as connection:
        (folder / "report.html").write_text(render_report(connection, None, project.settings), encoding="utf-8")
        figures = figures_at(connection, last_number(connection), breakdown=["", "region"])
    command = "panelalign" if "UV_RUN_RECURSION_DEPTH" not in os.environ else "python3 dev panelalign"
    config = f"--config {folder / TEMPLATE.name}"
    next_steps = [
        f"The release report is {folder / 'report.html'}. `{command} findings {config}` lists the warnings.",
        f"For the Prefect UI, run `{command} serve {config}`. It says how to log in.",
    ]
    tables = [simulated.errors_of_both(survey, figures), simulated.table_beside_the_truth(survey, figures)]
    print("\n".join(story), *tables, "\n".join(next_steps), sep="\n\n")
