"""A simulated survey of national size, written to a database."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.period import Period
from schemas.study import Design
from sql.bulk import insert_frame
from tasks.study.simulation.extracts import frame_table, response_table
from tasks.study.simulation.population import simulate_population
from tasks.study.simulation.sampling import build_register, draw_samples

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
    """The source is `url`, and so is the store."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "panelalign.toml").write_text(f'[source]\nurl = "{url}"\n[surveys.monthly]\nfrequency = "monthly"\n')
    engine = sa.create_engine(url)
    metadata.create_all(engine)
    return engine


def append(engine: sa.Engine, frame: pd.DataFrame, responses: pd.DataFrame) -> None:
    with engine.begin() as connection:
        insert_frame(connection, FRAME, frame)
        insert_frame(connection, RESPONSES, responses)


def write_survey(folder: Path, url: str, domains: int) -> sa.Engine:
    engine = create_project(folder, url)
    for tables in simulate(domains):
        append(engine, *tables)
    if engine.name == "postgresql":
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            connection.exec_driver_sql("VACUUM ANALYZE")
    return engine
