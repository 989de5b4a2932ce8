"""Tables of totals that are built without a survey, and a reader who knows only linear algebra.

Each total is a sum of basic cells: a domain, a variable without parts, a category of each breakdown, and a month.
The reader works on those, and shares no code with the product.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from estimation import Period
from schemas.keys import SERIES
from schemas.vintage import RecordedConfiguration
from sql.store.withheld import COLUMNS, in_force
from tasks.disclosure.history import Edition, make_history
from tasks.disclosure.intruder import exposed_totals, newly_exposed
from tasks.disclosure.secondary import additions
from tasks.run.window import EstimationWindow

JANUARY = Period.parse("2024-01").start
CATEGORIES = {"region": ["north", "south", "west", "east"], "size": ["small", "large"]}


def basic_cells(random, domains, variables=("sales",), months=1, regions=1, sizes=1, zeros=0.0, absent=0.0):
    axes = {"domain": domains, "variable": variables, "month": range(JANUARY, JANUARY + months)}
    axes |= {"region": CATEGORIES["region"][:regions], "size": CATEGORIES["size"][:sizes]}
    cells = pd.DataFrame(product(*axes.values()), columns=list(axes))

    def chance(share, *columns):
        groups = cells.groupby(list(columns)).ngroup()
        return (random.random(groups.max() + 1) < share)[groups]

    is_zero = chance(zeros, "domain", "variable", "region") | chance(zeros, "domain", "variable", "region", "month")
    cells["value"] = np.where(is_zero, 0, random.lognormal(3, 1, len(cells)))
    is_absent = chance(absent, "domain", "region") | chance(absent, "domain", "region", "month")
    return cells[~is_absent | (cells["region"] == "north")].reset_index(drop=True)


def totals_of(cells, parents, variables, periods, quarterly=()):
    """A row for each total, with the basic cells that it is the sum of in `terms`."""

    def finest(name):
        return [one for part in variables.get(name, {}).get("parts", []) for one in finest(part)] or [name]

    columns = {name: cells[name].to_numpy(int if name == "month" else str) for name in cells if name != "value"}
    domains = {name: [name] for name in cells["domain"].unique()} | parents
    rows = []
    for (domain, leaves), variable, period in product(domains.items(), variables, periods):
        if period.months == 1 and set(leaves) & set(quarterly):
            continue
        whole = np.isin(columns["domain"], leaves) & np.isin(columns["variable"], finest(variable))
        whole &= (period.start <= columns["month"]) & (columns["month"] <= period.end)
        shares = {("", ""): whole}
        for name in variables[variable].get("breakdowns", []):
            shares |= {(name, category): whole & (columns[name] == category) for category in CATEGORIES[name]}
        for (breakdown, category), terms in shares.items():
            if terms.any():
                rows.append((domain, variable, breakdown, category, str(period), period.end, terms))
    totals = pd.DataFrame(rows, columns=[*SERIES, "period", "month", "terms"])
    return totals.assign(measure="total", estimate=np.array(list(totals["terms"])) @ cells["value"].to_numpy())


def with_ratios(totals, ratios):
    """The `terms` of a ratio r are those of x − r y, which a reader knows to be zero."""
    tables, key = [totals], ["domain", "breakdown", "category", "period", "month"]
    for name, (numerator, denominator) in ratios.items():
        pairs = totals[totals["variable"] == numerator].merge(totals[totals["variable"] == denominator], on=key)
        pairs = pairs[pairs["estimate_y"] != 0]
        estimates = pairs["estimate_x"] / pairs["estimate_y"]
        terms = [x - r * y for x, r, y in zip(pairs["terms_x"], estimates, pairs["terms_y"], strict=True)]
        tables.append(pairs[key].assign(variable=name, measure="ratio", estimate=estimates, terms=terms))
    return pd.concat(tables, ignore_index=True)


@dataclass
class Publisher:
    """It stores the new rows of each vintage, and asks the product what to withhold."""

    editions: list = field(default_factory=list)
    history: pd.DataFrame | None = None
    stored: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=[*COLUMNS, "vintage"]))
    records: list = field(default_factory=list)

    def publish(self, rows, parents, choose_primary, variables=None, ratios=None, joint=(), reopen=False):
        """All rows as they stand, with `is_withheld`. `choose_primary` takes the labels of all series."""
        number, last_month = len(self.editions) + 1, int(rows["month"].max())
        settings = {
            "surveys": {"survey": {"frequency": "monthly"}},
            "variables": variables or {},
            "ratios": ratios or {},
        }
        configuration = RecordedConfiguration(**settings, custom_code={}, confidentiality={"min_units": 3})
        window = EstimationWindow(JANUARY, last_month, last_month, last_month)
        self.editions.append(Edition(number, number - 1, window, configuration, parents))
        key = [*SERIES, "period"]
        withdrawn_or_final = self.history.assign(estimate=np.nan, vintage=number) if reopen else self.history
        both = pd.concat([withdrawn_or_final, rows.assign(vintage=number)])
        changes = both.drop_duplicates(key, keep="last" if reopen else "first")
        self.history = pd.concat([self.history, changes[changes["vintage"] == number]], ignore_index=True)

        record = make_history(self.editions, self.history.drop(columns="terms", errors="ignore"), self.stored)
        self.records.append(record)
        primary = dict.fromkeys(record.series.index[choose_primary(record.series)], "dominance")
        added = additions(record, in_force(self.stored, 1, number), primary, joint)
        self.stored = pd.concat([self.stored, added[COLUMNS].assign(vintage=number)], ignore_index=True)
        current = self.history.drop_duplicates(key, keep="last").dropna(subset="estimate")
        return current.assign(is_withheld=pd.MultiIndex.from_frame(current[SERIES]).isin(list(self.withheld)))

    def warned_of(self):
        """The series that the newest vintage says it gives away."""
        today, before = (
            exposed_totals(record, in_force(self.stored, 1, record.newest.number)) for record in self.records[:-3:-1]
        )
        return set(newly_exposed(today, before))

    @property
    def confidential(self):
        return set(self.stored.loc[self.stored["reason"] == "dominance", SERIES].itertuples(index=False, name=None))

    @property
    def withheld(self):
        return set(self.stored[SERIES].itertuples(index=False, name=None))


def follows(wanted, *known):
    """For each row of `wanted`, whether it is a linear combination of the rows that are known."""
    targets = np.array(list(wanted["terms"]), float)
    equations = np.array([terms for rows in known for terms in rows["terms"]], float)
    if not len(targets) or not len(equations):
        return np.zeros(len(targets), bool)
    equations = equations[equations.any(axis=1)]
    _, sizes, basis = np.linalg.svd(equations / np.abs(equations).max(axis=1, keepdims=True), full_matrices=False)
    basis = basis[sizes > 1e-9]
    return np.abs(targets - targets @ basis.T @ basis).max(axis=1) < 1e-7
