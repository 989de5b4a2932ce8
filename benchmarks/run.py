"""Measure panelalign beside its peers, and print a Markdown table: python -m benchmarks.run [PART ...]."""

import argparse
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from benchmarks import national
from estimation.core.period import Period
from flows.server.connecting import free_port, started_server, using_api
from tests.database_servers import postgresql_server

REPEATS = 3
HISTORY_DOMAINS = 20
READ = "`read_sql`"


class Cost(NamedTuple):
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s" + (f", {self.gigabytes:.2f} GB" if self.gigabytes else "")


def measure(*command: object, own_clock: bool = False) -> Cost:
    """Measure a command. A process inherits its parent's peak memory, so a small one in between does the measuring."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.meter", *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    found = json.loads(done.stdout)
    return Cost(float(found["output"].split()[-1]) if own_clock else found["seconds"], found["bytes"] / 1e9)


def probe(name: str, argument: object) -> Cost:
    return measure(sys.executable, "-m", "benchmarks.probes", name, argument, own_clock=True)


def panelalign(folder: Path, *arguments: str) -> Cost:
    return measure(sys.executable, "-m", "flows", *arguments, "--config", folder / "panelalign.toml")


def in_turn(*measurements: Callable[[], Cost], repeats: int = REPEATS) -> list[Cost]:
    """Each measurement's median cost. Taking turns spreads the machine's changing load over all of them."""
    rounds = [[measurement() for measurement in measurements] for _ in range(repeats)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]


def show(what: str, ours: Cost, peer: str, theirs: Cost) -> None:
    print(f"| {what} | {ours} | {peer}: {theirs.seconds:.2f} s | {ours.seconds / theirs.seconds:.2f} |", flush=True)


def project_on(extract: Path, folder: Path) -> Path:
    """Create a project with a copy of the extract as its source and store, in the place of any earlier one."""
    national.create_project(folder, sqlite_url(folder))
    shutil.copy(extract, folder / "survey.db")
    return folder


def sqlite_url(folder: Path) -> str:
    return f"sqlite:///{folder / 'survey.db'}"


def after_a_correction(folder: Path, engine: sa.Engine) -> Cost:
    """The cost of a revision after one domain's responses for the last month have been corrected."""
    with engine.begin() as connection:
        connection.exec_driver_sql("""
            UPDATE responses SET value = 1.01 * value WHERE period = (SELECT MAX(period) FROM responses)
            AND unit_id IN (SELECT unit_id FROM frame WHERE domain = (SELECT MIN(domain) FROM frame))""")
    return panelalign(folder, "revise")


def sqlite(folder: Path, extract: Path) -> None:
    read, run, poll, revise = in_turn(
        lambda: probe("read_sql", extract),
        lambda: panelalign(project_on(extract, folder), "run"),
        lambda: panelalign(folder, "revise"),
        lambda: after_a_correction(folder, sa.create_engine(sqlite_url(folder), poolclass=sa.NullPool)),
    )
    show("`run`, SQLite", run, READ, read)
    show("`revise` that finds nothing", poll, READ, read)
    show("`revise` of one domain", revise, READ, read)


def postgresql(folder: Path, extract: Path) -> None:
    def first_run() -> Cost:
        with engine.begin() as connection:
            for name in sa.inspect(connection).get_table_names():
                if name.startswith("panelalign_"):
                    connection.exec_driver_sql(f"DROP TABLE {name} CASCADE")
        return panelalign(folder, "run")

    with postgresql_server() as server:
        engine = national.create_project(folder, server.url.render_as_string())
        national.copy_to_postgresql(extract, engine)
        read, run = in_turn(lambda: probe("read_sql", extract), first_run)
    show("`run`, PostgreSQL", run, f"{READ} from SQLite", read)


def variables(folder: Path, extract: Path) -> None:
    national.with_ten_variables(extract, larger := folder / "larger.db")
    read, run = in_turn(lambda: probe("read_sql", larger), lambda: panelalign(project_on(larger, folder), "run"))
    show("`run`, ten variables", run, READ, read)


def estimation(folder: Path, extract: Path) -> None:
    config = project_on(extract, folder) / "panelalign.toml"
    ours, theirs = in_turn(lambda: probe("estimation", config), lambda: probe("svy_totals", config))
    show("Estimation alone, on one core", ours, "`svy`'s plain totals", theirs)


def tenfold(folder: Path, extract: Path) -> None:
    national.with_ten_times_the_domains(extract, larger := folder / "larger.db")
    small, large = (panelalign(project_on(own, folder), "run") for own in (extract, larger))
    show("`run`, ten times the domains", large, "`run`", small)


def stratum(*_: Path) -> None:
    small, large = in_turn(lambda: probe("one_stratum", 25_000), lambda: probe("one_stratum", 100_000))
    show("One stratum of 100,000 respondents", large, "25,000", small)


def history(folder: Path, _: Path) -> None:
    """Compare a late and an early run on a growing source. Imports would hide a trend, and are left out."""
    from flows.production import production

    engine = national.create_project(folder, sqlite_url(folder))
    frame, responses = map(pd.concat, zip(*national.simulate(HISTORY_DOMAINS, 101), strict=True))
    seconds = []
    for period in map(str, Period.between(national.FIRST.start, national.FIRST.start + 100, 1)):
        national.append(engine, frame[frame["first_period"] == period], responses[responses["period"] == period])
        started = time.perf_counter()
        with redirect_stderr(io.StringIO()):
            production(str(folder / "panelalign.toml"), period)
        seconds.append(time.perf_counter() - started)
    early, late = (Cost(statistics.median(seconds[around - 2 : around + 1]), 0) for around in (26, 100))
    show(f"100th monthly run, {HISTORY_DOMAINS} domains", late, "26th", early)


def start_up(folder: Path, _: Path) -> None:
    """Measure the quick commands on a small extract, with two domains and a year."""
    engine = national.create_project(folder, sqlite_url(folder))
    for tables in national.simulate(2, 13):
        national.append(engine, *tables)
    libraries, dry_run = in_turn(
        lambda: measure(sys.executable, "-c", "import pandas, sqlalchemy"),
        lambda: panelalign(folder, "run", "--dry-run", "--output", str(folder / "figures.csv")),
        repeats=5,
    )
    panelalign(folder, "run")
    export, help_text = in_turn(lambda: panelalign(folder, "export"), lambda: panelalign(folder, "--help"), repeats=5)
    for what, cost in (("A small dry run", dry_run), ("Its `export`", export), ("`--help`", help_text)):
        show(what, cost, "`import pandas, sqlalchemy`", libraries)


PARTS = {
    part.__name__: part for part in (sqlite, postgresql, variables, estimation, tenfold, stratum, history, start_up)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--extract", type=Path, help="a SQLite file with the simulated survey's columns, in its place")
    options = parser.parse_args()
    parts = {name: PARTS[name] for name in options.parts or PARTS}
    with tempfile.TemporaryDirectory() as scratch:
        if (extract := options.extract) is None:
            national.write_extract(extract := Path(scratch, "extract.db"))
        os.environ.update(PREFECT_HOME=f"{scratch}/prefect", PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL")
        with started_server("127.0.0.1", free_port(), temporary=False, login=None) as api, using_api(api):
            os.environ["PREFECT_API_URL"] = api.url
            print("| What | panelalign | Beside | Ratio |\n|---|---|---|---|")
            for name, part in parts.items():
                (folder := Path(scratch, name)).mkdir()
                part(folder, extract)
                shutil.rmtree(folder)


if __name__ == "__main__":
    main()
