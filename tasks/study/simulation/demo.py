"""The demo's project: a simulated monthly retail survey, whose true totals are known."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.period import Period
from schemas.private_files import create_private
from schemas.study import Design
from tasks.reading.rendering import comparison, figure, number
from tasks.run.inputs import TOTAL
from tasks.study.simulation.population import simulate_population
from tasks.study.simulation.sampling import Sample, build_register, draw_samples
from tasks.study.simulation.shops import Shops

SEED = 1
LAST = Period.parse("2025-06")
MONTHS = 26
DOMAINS = {"supermarkets": 2500, "clothing": 3000, "electronics": 1200, "hardware": 1500}
PARENTS = {"clothing": "non-food", "electronics": "non-food", "hardware": "non-food"}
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


def create_demo(folder: Path) -> Demo:
    random, design = np.random.default_rng(SEED), Design()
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
    totals = pd.DataFrame(truth)
    return Demo(
        database, pd.concat(late), totals.assign(**{TOTAL: totals.sum(axis=1)}), pd.DataFrame(true_tables).sum()
    )


def receive_late_responses(demo: Demo) -> None:
    answers = "turnover = :turnover, in_store = :in_store, online = :online"
    update = sa.text(f"UPDATE responses SET {answers} WHERE unit_id = :unit_id AND period = :period")
    with demo.database.begin() as connection:
        connection.execute(update, demo.late_responses.to_dict("records"))  # type: ignore[arg-type]


def beside_the_truth(demo: Demo, headlines: pd.DataFrame) -> str:
    lines, headlines = [], headlines[headlines["variable"] == "turnover"]
    for row in headlines[headlines["domain"].isin(demo.truth.columns) & (headlines["lag"] != 1)].to_dict("records"):
        true, measure = demo.truth[row["domain"]], row["measure"]
        value = true[row["period"]] / true[row["base_period"]] - 1 if row["base_period"] else true[row["period"]]
        line = {"domain": row["domain"], "figure": comparison(row), "true": figure(value, measure)}
        for name, suffix in (("aligned", ""), ("standard", "_standard")):
            line[name] = figure(row[f"estimate{suffix}"], measure)
            line[f"{name} s.e."] = figure(row[f"std_error{suffix}"], measure).lstrip("+")
        lines.append(line)
    return pd.DataFrame(lines).to_string(index=False)


def table_beside_the_truth(demo: Demo, figures: pd.DataFrame) -> str:
    """`figures` are the aligned totals and ratios of TOTAL in the last period, those of the regions too."""
    truth = {**demo.true_table, "online_share": demo.true_table["online"] / demo.true_table["turnover"]}
    names = figures["category"].where(figures["category"] != "", figures["variable"])
    rows = figures.set_index(names).loc[list(truth)].assign(true=list(truth.values()))
    shown = rows[["true", "estimate", "std_error"]].map(number).set_axis(["true", "aligned", "aligned s.e."], axis=1)
    return shown.rename_axis(None).to_string()
