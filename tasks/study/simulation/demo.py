"""The demo's project: a simulated monthly retail survey, whose true totals are known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.config.study import Design
from schemas.private_files import create_private
from tasks.study.simulation.population import simulate_population
from tasks.study.simulation.sampling import Sample, build_register, draw_samples
from tasks.study.simulation.shops import Shops

LAST = Period.parse("2025-06")
MONTHS = 26
# With their numbers of units. A total's error lasts for years, so it takes many domains to show the gain on any seed.
FOOD = {"supermarkets": 2500, "bakeries": 1400, "butchers": 900, "drinks": 700}
NON_FOOD = {
    "clothing": 3000,
    "electronics": 1200,
    "hardware": 1500,
    "furniture": 1100,
    "books": 800,
    "toys": 600,
    "sports": 1000,
    "garden": 1300,
}
DOMAINS = FOOD | NON_FOOD
PARENTS = dict.fromkeys(FOOD, "food") | dict.fromkeys(NON_FOOD, "non-food")
LATE_SHARE = 0.6  # of the non-response in the last two months
CONFIGURATION = """\
# A simulated retail survey. `panelalign init` writes a configuration that explains every setting.
[source]
url = "sqlite:///survey.db"
variables = ["turnover", "in_store", "online"]

[surveys.retail]
frequency = "monthly"
auxiliary = ["size"]  # predicts a take-all unit that has never answered

[variables.turnover]
unit = "thousand euros"
parts = ["in_store", "online"]
breakdowns = ["region"]

[ratios]
online_share = ["online", "turnover"]

[release]
max_growth = 0.5
max_revision = 0.2
hold_on = ["thousandfold", "suspect_value", "no_response", "withdrawn"]

[schedule]
name = "demo"
production = ""  # no further months will arrive
"""


@dataclass(frozen=True)
class Demo:
    database: sa.Engine
    late_responses: pd.DataFrame
    truth: pd.DataFrame  # turnover, by period and domain
    true_table: "pd.Series[float]"  # of TOTAL in the last period, by variable or region


def create_demo(folder: Path, seed: int = 1) -> Demo:
    random, design = np.random.default_rng(seed), Design()
    periods = Period.between(LAST.start - MONTHS - 11, LAST.start, 1)
    frames, responses, late, truth, true_tables = [], [], [], {}, []
    for domain, units in DOMAINS.items():
        register = build_register(simulate_population(units, periods, random), design, random)
        (sample,) = draw_samples(register, design, random)
        arrives = sample.selected & ~sample.responds & (random.random(sample.selected.shape) < LATE_SHARE)
        arrives[:, :-2] = False
        shops = Shops.simulate(register, domain, random.spawn(1)[0])
        frames.append(shops.frame())
        responses.append(shops.responses(sample))
        late.append(shops.responses(Sample(selected=arrives, responds=arrives)))
        truth[domain] = pd.Series(np.nansum(register.values, axis=0), [str(period) for period in register.periods])
        true_tables.append(shops.last_totals())
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "panelalign.toml").write_text(CONFIGURATION)
    create_private(folder / "survey.db")
    database = sa.create_engine(sa.URL.create("sqlite", database=str(folder / "survey.db")), poolclass=sa.NullPool)
    hierarchy = pd.DataFrame(PARENTS.items(), columns=["domain", "parent"])
    for name, table in {"frame": pd.concat(frames), "responses": pd.concat(responses), "domains": hierarchy}.items():
        table.to_sql(name, database, index=False)
    return Demo(database, pd.concat(late), pd.DataFrame(truth), pd.DataFrame(true_tables).sum())


def receive_late_responses(demo: Demo) -> None:
    answers = "turnover = :turnover, in_store = :in_store, online = :online"
    update = sa.text(f"UPDATE responses SET {answers} WHERE unit_id = :unit_id AND period = :period")
    with demo.database.begin() as connection:
        connection.execute(update, demo.late_responses.to_dict("records"))  # type: ignore[arg-type]
