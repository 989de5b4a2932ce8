"""The release gates that hold a vintage back."""

import numpy as np
import pandas as pd

from schemas.settings import Release
from sql.figures import COUNTS_KEY
from sql.vintages import Vintage
from tasks.run.publish.outcome import first_few
from tasks.run.publish.response_counts import newest_counts, response_rate
from tasks.run.scope import Run
from tasks.run.window import EstimationWindow

NAMED_PER_GATE = 3


def closed_gates(
    release: Release, counts: pd.DataFrame, released: pd.DataFrame | None, revisions: pd.DataFrame
) -> list[str]:
    """Why the vintage must wait. `released` holds the counts of the vintage before: those rates were accepted."""
    reasons = []
    if release.min_response_rate is not None:
        rates = _rates_to_judge(counts, released)
        low = rates[rates["rate"] < release.min_response_rate].sort_values("rate")
        reasons += _reason(f"the response rate is below {release.min_response_rate:.1%}", low, "rate")
    if release.max_revision is not None:
        large = revisions[revisions["revision"].abs() > release.max_revision]
        reasons += _reason(f"a total is revised by over {release.max_revision:.1%}", large, "revision")
    return reasons


def after_retractions(run: Run, window: EstimationWindow, input_digest: str, retracted: list[Vintage]) -> list[str]:
    """The extracts may still hold the mistake, which the next poll would then publish again."""
    released_through = run.base.last_month if run.base else 0
    for vintage in reversed(retracted):
        nothing_released_since = run.base_number < vintage.vintage
        repeats_its_period = released_through < vintage.last_month <= window.last_month
        if run.unattended and (nothing_released_since or repeats_its_period):
            return [f"vintage {vintage.vintage} was retracted, and this run was not started by a person"]
        if run.kind != "run" and nothing_released_since and input_digest == vintage.summary.input_digest:
            return [f"vintage {vintage.vintage} was retracted, and had the same input"]
    return []


def _rates_to_judge(counts: pd.DataFrame, released: pd.DataFrame | None) -> pd.DataFrame:
    """The rates of new periods, and any that has fallen since it was accepted. A new series has only its newest."""
    rates = counts.assign(rate=response_rate(counts))
    is_newest = rates.index.isin(newest_counts(rates).index)
    if released is None:
        return rates[is_newest]
    accepted = released[COUNTS_KEY].assign(accepted_period=released["period"], accepted_rate=response_rate(released))
    rates = rates.merge(accepted, how="left", on=COUNTS_KEY)
    is_new_series = rates["accepted_period"].isna()
    is_new_period = rates["period"] > rates["accepted_period"]
    has_fallen = (rates["period"] == rates["accepted_period"]) & (rates["rate"] < rates["accepted_rate"])
    return rates[np.where(is_new_series, is_newest, is_new_period | has_fallen)]


def _reason(text: str, cases: pd.DataFrame, share: str) -> list[str]:
    named = [f"{case['domain']} {case['period']} ({case[share]:.1%})" for case in cases.to_dict("records")]
    return [f"{text} in {first_few(named, NAMED_PER_GATE)}"] if named else []
