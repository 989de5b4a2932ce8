"""Small simulated surveys whose right figures are known."""

import numpy as np
import pandas as pd

from estimation import Period
from tests.office import MONTHLY

BOTH = MONTHLY + '[surveys.tax]\nfrequency = "quarterly"\n'


def periods_from(first, count):
    return [str(Period.parse(first).shifted(step)) for step in range(count)]


def tables(values, strata, periods, domain="A", **columns):
    """A closed population with a unit for each of `strata`. The first units answer `values`, or NaN for nothing."""
    units = np.array([f"{domain}-{number}" for number in range(len(strata))])
    frame = {"unit_id": units, "domain": domain, "stratum": strata, "first_period": periods[0], "last_period": ""}
    unit, period = np.nonzero(~np.isnan(values))
    responses = {"unit_id": units[unit], "period": np.array(periods)[period], "value": values[unit, period]}
    return {"frame": pd.DataFrame(frame | columns), "responses": pd.DataFrame(responses | columns)}


def panel(totals, periods, domain="A", spread=1.0, **columns):
    """The same five of twenty units always answer, so that the survey's totals are exactly these."""
    noise = np.random.default_rng(0).normal(0, 0.02, (5, len(periods)))
    shares = 1 + spread * (noise - noise.mean(axis=0) + np.linspace(-0.3, 0.3, 5)[:, None])
    return tables(shares * np.asarray(totals) / 20, ["small"] * 20, periods, domain, **columns)


def joined(*surveys):
    return {name: pd.concat([survey[name] for survey in surveys], ignore_index=True) for name in surveys[0]}


def benchmarks(values, domain="A", **columns):
    return pd.DataFrame({"domain": domain, "period": list(values), "value": list(values.values()), **columns})


def totals_of(office, domain="A"):
    """One series' aligned totals, by period."""
    return office.export(estimator="aligned", measure="total", domain=domain).set_index("period")
