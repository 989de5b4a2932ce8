"""Censuses of a few businesses, so that each total is plainly the sum of its answers."""

import numpy as np
import pandas as pd

from tests.office import NUMBERS
from tests.tables.shops import months

RULES = "[confidentiality]\n"
EVEN = {"A": [500, 400, 400, 300], "B": [90, 80, 70, 60], "C": [900, 800, 700, 600], "D": [50, 40, 40, 30]}
GIANT = [9000, 300, 300, 200]
PAIRS = {"A": "AB", "B": "AB", "C": "CD", "D": "CD"}


def census(sizes, periods=None, survey="retail"):
    periods, random = periods or months(4), np.random.default_rng(0)
    units = [(f"{domain}-{n}", domain, size) for domain, own in sizes.items() for n, size in enumerate(own)]
    units = pd.DataFrame(units, columns=["unit_id", "domain", "value"]).assign(survey=survey)
    responses = pd.DataFrame({"period": periods}).merge(units.drop(columns="domain"), how="cross")
    responses["value"] = responses["value"] * random.uniform(0.95, 1.05, len(responses))
    return units.drop(columns="value").assign(stratum="all", first_period="2023-01", last_period=None), responses


def hierarchy(parent_of):
    return pd.DataFrame(parent_of.items(), columns=["domain", "parent"])


def load_census(office, sizes, periods=None, parent_of=PAIRS, rules=RULES):
    frame, responses = census(sizes, periods)
    office.configure(rules)
    office.load(frame=frame, responses=responses, domains=hierarchy(parent_of))
    return frame, responses


def load_places(office, sizes, breakdowns=("region",), periods=None):
    """A census of domain A. The keys of `sizes` name a category of each breakdown, as in "north n1"."""
    frame, responses = census(sizes, periods or months(2))
    frame[list(breakdowns)] = frame["domain"].str.split(expand=True)
    office.configure(f"[variables.value]\nbreakdowns = {list(breakdowns)}\n{RULES}")
    office.load(frame=frame.assign(domain="A"), responses=responses)


def withheld(office, *options):
    """The domains that a public export leaves out, each of them whole."""
    rows = office.table("export", "--public", *options)
    is_flagged = rows["flags"] == "confidential"
    assert rows.loc[is_flagged, NUMBERS].isna().all(axis=None)
    assert not set(rows["domain"][is_flagged]) & set(rows["domain"][~is_flagged])
    return set(rows["domain"][is_flagged])


def reasons(office):
    rows = office.sql("SELECT domain, reason FROM panelalign_withheld ORDER BY vintage")
    return dict(rows.to_numpy())
