"""Measure panelalign beside its peers, and print a Markdown table: python -m benchmarks.run [PART ...]."""

import argparse
import io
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
from estimation.period import Period
from flows.server.connecting import free_port, started_server, using_api
from tests.database_servers import postgresql_server

REPEATS = 3
HISTORY_DOMAINS = 20
# A process inherits its parent's peak memory, so a small one in between does the measuring.
METER = """
import resource, subprocess, sys, time
started = time.perf_counter()
output = subprocess.run(sys.argv[1:], check=True, stdout=subprocess.PIPE).stdout
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, output[-30:].split()[-1:])
"""


class Cost(NamedTuple):
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s" + (f", {self.gigabytes:.2f} GB" if self.gigabytes else "")


def measure(*command: object, own_clock: bool = False) -> Cost:
    done = subprocess.run([sys.executable, "-c", METER, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    seconds, kilobytes, last_word = done.stdout.split()
    return Cost(float(last_word.strip("[b']") if own_clock else seconds), int(kilobytes) * 1024 / 1e9)


def probe(name: str, argument: object) -> Cost:
    return measure(sys.executable, "-m", "benchmarks.probes", name, argument, own_clock=True)


def panelalign(folder: Path, *arguments: str) -> Cost:
    return measure(sys.executable, "-m", "flows", *arguments, "--config", folder / "panelalign.toml")


def in_turn(*measurements: Callable[[], Cost], repeats: int = REPEATS) -> list[Cost]:
    """Medians. Taking turns spreads the machine's moods over all of them."""
    rounds = [[measurement() for measurement in measurements] for _ in range(repeats)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]


def show(what: str, ours: Cost, peer: str, theirs: Cost, limit: float, also: bool = True) -> None:
    ratio = ours.seconds / theirs.seconds
    verdict = "met" if ratio <= limit and also else "**missed**"
    print(f"| {what} | {ours} | {peer}: {theirs} | {ratio:.2f} | {limit:g} | {verdict} |", flush=True)


def first_run(folder: Path, engine: sa.Engine) -> Cost:
    with engine.begin() as connection:
        connection.exec_driver_sql("DROP VIEW IF EXISTS aligned_series")
        for name in sa.inspect(connection).get_table_names():
            if name.startswith("panelalign_"):
                connection.exec_driver_sql(f"DROP TABLE {name}")
    return panelalign(folder, "run")


def revision(folder: Path, engine: sa.Engine) -> Cost:
    """After five units of one domain, which responded the month before, respond for the last month too."""
    before, last = (str(national.FIRST.shifted(national.MONTHS - back)) for back in (2, 1))
    with engine.begin() as connection:
        connection.exec_driver_sql(f"""
            INSERT INTO responses SELECT survey, unit_id, '{last}', value FROM responses
            WHERE period = '{before}'
              AND unit_id IN (SELECT unit_id FROM frame WHERE domain = 'd0007' AND last_period IS NULL)
              AND unit_id NOT IN (SELECT unit_id FROM responses WHERE period = '{last}') LIMIT 5""")
    return panelalign(folder, "revise")


def store_bytes(engine: sa.Engine) -> int:
    queries = {
        "sqlite": "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
        "pragma_page_size",
        "postgresql": "SELECT pg_database_size(current_database())",
    }
    with engine.connect() as connection:
        return connection.exec_driver_sql(queries[engine.name]).scalar_one()


def whole_runs(folder: Path, url: str, name: str) -> None:
    engine = national.write_survey(folder, url, national.DOMAINS)
    sizes = [store_bytes(engine)]

    def noting_size(cost: Cost) -> Cost:
        sizes.append(store_bytes(engine))
        return cost

    read, run, revise = in_turn(
        lambda: probe("read_sql", url),
        lambda: noting_size(first_run(folder, engine)),
        lambda: noting_size(revision(folder, engine)),
    )
    show(f"`run`, {name} (store: {(sizes[1] - sizes[0]) / 1e6:.0f} MB)", run, "`read_sql`", read, 3)
    show(f"`revise`, {name} (store: +{(sizes[2] - sizes[1]) / 1e3:.0f} kB)", revise, "`read_sql`", read, 2)


def sqlite_url(folder: Path) -> str:
    return f"sqlite:///{folder / 'survey.db'}"


def estimation(folder: Path) -> None:
    national.write_survey(folder, sqlite_url(folder), national.DOMAINS)
    config = folder / "panelalign.toml"
    ours, theirs = in_turn(lambda: probe("estimation", config), lambda: probe("svy_totals", config))
    show("Estimation alone", ours, "`svy`, 22 plain totals", theirs, 1)


def sqlite(folder: Path) -> None:
    whole_runs(folder, sqlite_url(folder), "SQLite")


def postgresql(folder: Path) -> None:
    with postgresql_server() as server:
        whole_runs(folder, server.url.render_as_string(), "PostgreSQL")


def tenfold(folder: Path) -> None:
    costs = []
    for factor in (1, 10):
        own = folder / str(factor)
        national.write_survey(own, sqlite_url(own), factor * national.DOMAINS)
        costs.append(panelalign(own, "run"))
    show("`run`, 2,000 domains (at most 4 GB)", costs[1], "200 domains", costs[0], 11, also=costs[1].gigabytes <= 4)


def stratum(_: Path) -> None:
    small, large = in_turn(lambda: probe("one_stratum", 25_000), lambda: probe("one_stratum", 100_000))
    show("One stratum, 100,000 respondents", large, "25,000", small, 4.4, also=large.gigabytes <= 4.4 * small.gigabytes)


def history(folder: Path) -> None:
    """The source grows by a month before each run. Imports are left out, as they would hide a trend."""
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
    show(f"100th monthly run, {HISTORY_DOMAINS} domains", late, "26th", early, 1.2)


def start_up(folder: Path) -> None:
    measure(sys.executable, "-m", "flows", "demo", folder)
    imports, help_text, export = in_turn(
        lambda: measure(sys.executable, "-c", "import pandas, sqlalchemy"),
        lambda: panelalign(folder, "--help"),
        lambda: panelalign(folder, "export"),
        repeats=5,
    )
    show("`--help`", help_text, "`import pandas, sqlalchemy`", imports, 2)
    show("`export` of the demo", export, "`import pandas, sqlalchemy`", imports, 2)


PARTS = {part.__name__: part for part in (estimation, sqlite, postgresql, tenfold, stratum, history, start_up)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parts = {name: PARTS[name] for name in parser.parse_args().parts or PARTS}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(PREFECT_HOME=f"{scratch}/prefect", PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL")
        with started_server("127.0.0.1", free_port(), temporary=False, login=None) as api, using_api(api):
            os.environ["PREFECT_API_URL"] = api.url
            print("| What | panelalign | Beside | Ratio | Limit | Target |\n|---|---|---|---|---|---|")
            for name, part in parts.items():
                part(Path(scratch, name))
                shutil.rmtree(Path(scratch, name), ignore_errors=True)


if __name__ == "__main__":
    main()
