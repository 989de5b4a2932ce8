"""The release gates that hold a vintage back."""

import numpy as np
import pandas as pd

from schemas.settings import Release
from sql.figures import COUNTS_KEY
from tasks.run.publish.response_counts import newest_counts

NAMED_PER_GATE = 3


def closed_gates(
    release: Release, counts: pd.DataFrame, released: pd.DataFrame | None, revisions: pd.DataFrame
) -> list[str]:
    """Why the vintage must wait. `released` holds the counts of the vintage before: those rates were accepted."""
    reasons = []
    if release.min_response_rate is not None:
        rates = counts.assign(rate=counts["respondents"] / counts["sampled"])
        unjudged = rates.index.isin(newest_counts(rates).index)
        if released is not None:
            accepted = released.assign(accepted=released["respondents"] / released["sampled"], until=released["period"])
            rates = rates.merge(accepted[[*COUNTS_KEY, "accepted", "until"]], how="left", on=COUNTS_KEY)
            worse = (rates["period"] == rates["until"]) & (rates["rate"] < rates["accepted"])
            unjudged = np.where(rates["until"].isna(), unjudged, (rates["period"] > rates["until"]) | worse)
        low = rates[unjudged & (rates["rate"] < release.min_response_rate)].sort_values("rate")
        reasons += _reason(f"the response rate is below {release.min_response_rate:.1%}", low, "rate")
    if release.max_revision is not None:
        large = revisions[revisions["revision"].abs() > release.max_revision]
        reasons += _reason(f"a total is revised by over {release.max_revision:.1%}", large, "revision")
    return reasons


def _reason(text: str, cases: pd.DataFrame, share: str) -> list[str]:
    named = [
        f"{case['domain']} {case['period']} ({case[share]:.1%})" for _, case in cases.head(NAMED_PER_GATE).iterrows()
    ]
    more = f" and {len(cases) - len(named)} more" if len(cases) > len(named) else ""
    return [f"{text} in {', '.join(named)}{more}"] if named else []
