"""The demo: a simulated monthly retail survey, and its published figures beside the true ones."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import Booleans, Floats
from estimation.core.period import Period
from schemas.config.study import Design
from schemas.private_files import create_private
from sql.store.figures import LEVELS, without_categories
from tasks.outputs.rendering import number
from tasks.periods import first_months_of
from tasks.run.inputs import TOTAL
from tasks.study.simulation import (
    Register,
    Sample,
    build_register,
    draw_samples,
    frame_table,
    response_table,
    simulate_population,
    unit_names,
)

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
REGIONS = {"north": 0.2, "east": 0.25, "south": 0.2, "west": 0.35}
PARTS_LEFT_EMPTY = 0.03  # the share of the responses that give the turnover alone
# The figures that are scored, by the months since their base period.
FIGURES = {0: "Total", 1: "Monthly growth", 12: "Yearly growth"}


@dataclass(frozen=True)
class Demo:
    """The demo's database, with what it does not hold: the responses that are still to come, and the truth."""

    database: sa.Engine
    late_responses: pd.DataFrame
    truth: pd.DataFrame  # turnover, by period and domain
    true_table: "pd.Series[float]"  # of TOTAL in the last period, by variable or region


@dataclass(frozen=True)
class Shops:
    """One domain's shops, which sell in the store and online, each in one region. Arrays are (units, periods)."""

    register: Register
    domain: str
    online: Floats
    gives_parts: Booleans
    regions: "pd.Series[str]"  # by unit_id

    @classmethod
    def simulate(cls, register: Register, domain: str, random: np.random.Generator) -> "Shops":
        units, periods = register.values.shape
        odds = random.lognormal(-2, 0.8, (units, 1)) * random.lognormal(
            0.01 * np.arange(periods), 0.1, (units, periods)
        )
        regions = random.choice(list(REGIONS), units, p=list(REGIONS.values()))
        return cls(
            register=register,
            domain=domain,
            online=(register.values * odds / (1 + odds)).round(1),
            gives_parts=random.random((units, periods)) >= PARTS_LEFT_EMPTY,
            regions=pd.Series(regions, pd.Index(unit_names(register, domain)), dtype="str"),
        )

    def frame(self) -> pd.DataFrame:
        frame = frame_table(self.register, self.domain)
        return frame.assign(region=frame["unit_id"].map(self.regions))

    def responses(self, sample: Sample) -> pd.DataFrame:
        rows = response_table(self.register, sample, self.domain).rename(columns={"value": "turnover"})
        of_online = replace(self.register, values=np.where(self.gives_parts, self.online, np.nan))
        online = response_table(of_online, sample, self.domain)["value"]
        return rows.assign(in_store=(rows["turnover"] - online).round(1), online=online)

    def last_totals(self) -> dict[str, float]:
        """The true totals of the last period: of each variable, and of turnover in each region."""
        turnover, online = np.nan_to_num(self.register.values[:, -1]), np.nan_to_num(self.online[:, -1])
        totals = {"turnover": turnover.sum(), "in_store": (turnover - online).sum(), "online": online.sum()}
        return totals | {region: turnover[(self.regions == region).to_numpy()].sum() for region in REGIONS}


def create_demo(folder: Path, seed: int = 1) -> Demo:
    """Write the demo's configuration and database to the folder."""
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
    """Enter the late responses into the demo's database."""
    answers = "turnover = :turnover, in_store = :in_store, online = :online"
    update = sa.text(f"UPDATE responses SET {answers} WHERE unit_id = :unit_id AND period = :period")
    with demo.database.begin() as connection:
        connection.execute(update, demo.late_responses.to_dict("records"))  # type: ignore[arg-type]


def scores(demo: Demo, figures: pd.DataFrame) -> pd.DataFrame:
    """Each estimator's root mean squared error by figure, and the number of domains in which aligned has less."""
    rows = without_categories(figures).query("variable == 'turnover' and measure in ['total', 'growth']")
    rows = rows[rows["estimator"].isin(["standard", "aligned"])]
    rows = rows[rows["period"].isin(demo.truth.index) & rows["domain"].isin(DOMAINS)]
    truth = demo.truth.unstack()
    now, base = (
        truth.reindex(pd.MultiIndex.from_frame(rows[["domain", name]])).to_numpy() for name in ("period", "base_period")
    )
    errors = np.where(rows["measure"] == "total", rows["estimate"] / now - 1, rows["estimate"] - (now / base - 1))
    lags = (rows["month"] - first_months_of(rows["base_period"])).fillna(0).astype(int)
    rows = rows.assign(lag=lags, square=errors**2)
    squares = rows.pivot(index=["lag", "domain", "period"], columns="estimator", values="square")
    by_domain, overall = squares.groupby(["lag", "domain"]).mean(), squares.groupby("lag").mean() ** 0.5
    is_nearer = by_domain["aligned"] < by_domain["standard"]
    return overall.assign(nearer=is_nearer.groupby("lag").sum()).rename(FIGURES)


def errors_of_both(demo: Demo, figures: pd.DataFrame) -> str:
    """The errors of the standard and the aligned estimator, as a table for the terminal."""
    found = scores(demo, figures).rename_axis(None)
    table = pd.DataFrame(
        {
            "standard": found["standard"].map("{:.2%}".format),
            "aligned": found["aligned"].map("{:.2%}".format),
            "aligned / standard": (found["aligned"] / found["standard"]).map("{:.2f}".format),
            "aligned is nearer in": found["nearer"].map(f"{{}} of {len(DOMAINS)} domains".format),
        }
    )
    heading = "The error against the simulated truth: root mean square over all domains and published months"
    return f"{heading}\n{table.to_string()}"


def table_beside_the_truth(demo: Demo, figures: pd.DataFrame) -> str:
    """The newest parts, regions and ratio beside their true values, as a table for the terminal."""
    is_newest = (figures["domain"] == TOTAL) & (figures["period"] == str(LAST))
    levels = figures[is_newest & (figures["estimator"] == "aligned") & figures["measure"].isin(LEVELS)]
    truth = {**demo.true_table, "online_share": demo.true_table["online"] / demo.true_table["turnover"]}
    names = levels["category"].where(levels["category"] != "", levels["variable"])
    rows = levels.set_index(names).loc[list(truth)].assign(true=list(truth.values()))
    shown = rows[["true", "estimate", "std_error"]].map(number).set_axis(["true", "aligned", "aligned s.e."], axis=1)
    return f"Its parts, regions and a ratio, in {TOTAL} in {LAST}\n{shown.rename_axis(None).to_string()}"
