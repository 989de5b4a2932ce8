"""A simulated survey of national size, written to a database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.config.study import Design
from sql.store.tables import insert_frame
from tasks.study.simulation import build_register, draw_samples, frame_table, response_table, simulate_population

DOMAINS, UNITS, MONTHS = 200, 2600, 22
FIRST = Period.parse("2015-08")
DESIGN = Design(sample_sizes=[30, 30, 30, 30])

metadata = sa.MetaData()
FRAME, RESPONSES = (
    sa.Table(name, metadata, *(sa.Column(column, sa.Text) for column in texts.split()), sa.Column(number, sa.Double))
    for name, texts, number in (
        ("frame", "survey unit_id domain stratum first_period last_period", "size"),
        ("responses", "survey unit_id period", "value"),
    )
)


def simulate(domains: int, months: int = MONTHS) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Each domain's frame and responses."""
    periods = Period.between(FIRST.start - 12, FIRST.start + months - 1, 1)
    for number in range(domains):
        random, domain = np.random.default_rng(number), f"d{number:04}"
        register = build_register(simulate_population(UNITS, periods, random), DESIGN, random)
        responses = response_table(register, draw_samples(register, DESIGN, random)[0], domain).dropna()
        yield frame_table(register, domain).assign(survey="monthly"), responses.assign(survey="monthly")


def create_project(folder: Path, url: str) -> sa.Engine:
    """Create a project whose source and store are both at `url`."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "panelalign.toml").write_text(f'[source]\nurl = "{url}"\n[surveys.monthly]\nfrequency = "monthly"\n')
    engine = sa.create_engine(url)
    metadata.create_all(engine)
    return engine


def append(engine: sa.Engine, frame: pd.DataFrame, responses: pd.DataFrame) -> None:
    with engine.begin() as connection:
        insert_frame(connection, FRAME, frame)
        insert_frame(connection, RESPONSES, responses)


def write_extract(path: Path) -> None:
    engine = sa.create_engine(f"sqlite:///{path}")
    metadata.create_all(engine)
    for tables in simulate(DOMAINS):
        append(engine, *tables)


def copy_to_postgresql(extract: Path, engine: sa.Engine) -> None:
    with closing(sqlite3.connect(extract)) as source:
        tables = [pd.read_sql(f"SELECT * FROM {table.name}", source) for table in (FRAME, RESPONSES)]
    append(engine, tables[0].set_axis(FRAME.columns.keys(), axis=1), tables[1])
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.exec_driver_sql("VACUUM ANALYZE")


def tenfold(extract: Path, path: Path, frame: str, responses: str) -> None:
    """A new extract from two queries on the `original`, in which `ten` has the rows k = 0 to 9."""
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("ATTACH ? AS original", [str(extract)])
        connection.executescript(f"""
            CREATE TEMP TABLE ten AS SELECT value AS k FROM json_each('{list(range(10))}');
            CREATE TABLE frame AS {frame};
            CREATE TABLE responses AS {responses};""")


def with_ten_variables(extract: Path, path: Path) -> None:
    responses = "SELECT survey, unit_id, period, 'v' || k AS variable, value * (1 + k) AS value"
    tenfold(extract, path, "SELECT * FROM original.frame", f"{responses} FROM ten CROSS JOIN original.responses")


def with_ten_times_the_domains(extract: Path, path: Path) -> None:
    frame = "SELECT survey, k || unit_id AS unit_id, k || domain AS domain, stratum, first_period, last_period"
    responses = "SELECT survey, k || unit_id AS unit_id, period, value"
    tenfold(
        extract,
        path,
        f"{frame} FROM ten CROSS JOIN original.frame",
        f"{responses} FROM ten CROSS JOIN original.responses",
    )
