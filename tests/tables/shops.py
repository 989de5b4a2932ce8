"""Small simulated surveys with several variables and a region, whose true totals are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimation import Period

REGIONS = np.array(["north", "south", "west"])
PARTS = '[variables.turnover]\nparts = ["domestic", "export"]\n'
BY_REGION = 'breakdowns = ["region"]\n'
RATIO = '[ratios]\nshare = ["export", "turnover"]\n'
EVERYTHING = f"{PARTS}{BY_REGION}[variables.domestic]\n{BY_REGION}[variables.export]\n{BY_REGION}{RATIO}"


def months(count, first="2023-01"):
    return [str(Period.parse(first).shifted(step)) for step in range(count)]


@dataclass
class Shops:
    """The first `large` units are take-all. Arrays are (units, periods)."""

    domain: str
    values: dict
    regions: np.ndarray
    large: int

    @classmethod
    def simulate(cls, random, domain="A", units=60, periods=8, large=5):
        size = random.lognormal(4, 0.4, (units, 1)) * np.where(np.arange(units) < large, 8, 1)[:, None]
        drift = np.exp(random.normal(0.005, 0.03, (units, periods)).cumsum(axis=1))
        abroad = random.beta(2, 4, (units, 1))
        domestic = size * drift * (1 - abroad) * random.lognormal(0, 0.08, drift.shape)
        export = size * drift * abroad * random.lognormal(0, 0.15, drift.shape)
        regions = np.repeat(random.choice(REGIONS, (units, 1), p=[0.5, 0.3, 0.2]), periods, axis=1)
        return cls(domain, {"turnover": domestic + export, "domestic": domestic, "export": export}, regions, large)

    @property
    def periods(self):
        return months(self.regions.shape[1])

    @property
    def units(self):
        return np.array([f"{self.domain}-{number}" for number in range(len(self.regions))])

    def frame(self):
        """A row for each stay in a region."""
        changes = self.regions[:, 1:] != self.regions[:, :-1]
        rows, first = np.nonzero(np.pad(changes, ((0, 0), (1, 0)), constant_values=True))
        _, last = np.nonzero(np.pad(changes, ((0, 0), (0, 1)), constant_values=True))
        return pd.DataFrame(
            {
                "unit_id": self.units[rows],
                "domain": self.domain,
                "stratum": np.where(rows < self.large, "large", "small"),
                "first_period": np.array(self.periods)[first],
                "last_period": np.array([*self.periods[:-1], None])[last],
                "region": self.regions[rows, first],
            }
        )

    def sample(self, random, size=20, step=2):
        """The small units queue in a random order, and `step` of them are replaced each period."""
        count, periods = self.regions.shape
        places = random.permutation(count - self.large)[:, None] - step * np.arange(periods)
        return np.vstack([np.ones((self.large, periods), bool), places % (count - self.large) < size])

    def responses(self, sampled=True, random=None, item_nonresponse=0.0):
        tables = []
        for variable, values in self.values.items():
            rows, columns = np.nonzero(np.broadcast_to(sampled, values.shape))
            given = values[rows, columns]
            if item_nonresponse and variable != "turnover":
                given = np.where(random.random(len(given)) < item_nonresponse, np.nan, given)
            labels = {"unit_id": self.units[rows], "period": np.array(self.periods)[columns], "variable": variable}
            tables.append(pd.DataFrame(labels | {"value": given}))
        return pd.concat(tables, ignore_index=True)

    def truth(self, variable, region=None):
        return pd.Series((self.values[variable] * (region is None or self.regions == region)).sum(axis=0), self.periods)


def load_samples(office, domains="A", seed=0, item_nonresponse=0.1, **population):
    random = np.random.default_rng(seed)
    shops = [Shops.simulate(random, domain, **population) for domain in domains]
    responses = pd.concat(one.responses(one.sample(random), random, item_nonresponse) for one in shops)
    office.load(frame=pd.concat(one.frame() for one in shops), responses=responses)
    return shops, responses.reset_index(drop=True)


def totals(rows, by="variable", column="estimate", measure="total", estimator="aligned"):
    """With a column for each variable or category."""
    chosen = rows[(rows["measure"] == measure) & (rows["estimator"] == estimator)]
    others = [name for name in ("domain", "variable", "category", "period") if name != by and name in chosen]
    return chosen.pivot(index=others, columns=by, values=column)


def assert_close(found, expected, tolerance=1e-9):
    assert len(np.ravel(found))
    np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol=tolerance, equal_nan=False)


def assert_tables_add_up(office, *options):
    """Wherever no term is empty. Returns the plain export and that of the regions."""
    rows, regions = office.export(*options), office.export("--breakdown", "region", *options)
    for table in (totals(rows), totals(regions)):
        complete = table.dropna()
        np.testing.assert_allclose(
            complete["domestic"] + complete["export"], complete["turnover"], rtol=1e-9, atol=1e-9
        )
        assert len(complete)
    for estimator in ("aligned", "standard"):
        key = ["domain", "variable", "survey", "period"]
        own = regions[
            (regions["estimator"] == estimator) & (regions["measure"] == "total") & (regions["flags"] != "withdrawn")
        ]
        sums = own.groupby(key)["estimate"].sum(skipna=False).dropna()
        wholes = rows[(rows["estimator"] == estimator) & (rows["measure"] == "total")].set_index(key)["estimate"]
        wholes = wholes[sums.index].dropna()
        assert_close(sums[wholes.index], wholes)
    return rows, regions
