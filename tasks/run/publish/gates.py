"""Response counts, and the release gates that hold a vintage back."""

import numpy as np
import pandas as pd

from schemas.settings import Release
from sql.figures import COUNTS_KEY
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.inputs import Inputs, answered, codes, follows_own_response

NAMED_PER_GATE = 3


def count_responses(plan: EstimationPlan, inputs: Inputs) -> pd.DataFrame:
    """For each domain, variable and surveyed period: units sampled, responding, and responding the period before too.

    `fewest` is the least number of respondents behind any of the domain's totals.
    """
    responses, population = inputs.responses, inputs.population
    domain = pd.Index(plan.domains).get_indexer(responses["domain"].cat.categories)[codes(responses, "domain")]
    given, follows = answered(responses), follows_own_response(responses)
    one_per_unit = np.ones(len(responses), bool)
    if len(responses["variable"].cat.categories) > 1:
        one_per_unit = ~responses.duplicated(["survey", "unit", "month"]).to_numpy()
    tables = []
    for variable, surveys in plan.surveys.items():
        for survey in surveys:
            shape = (len(plan.domains), len(survey.periods))
            column = (responses["month"].to_numpy() - survey.periods[0].start) // survey.periods[0].months
            own = (responses["survey"] == survey.name).to_numpy() & (column >= 0) & (column < shape[1])
            about = own & (responses["variable"] == variable).to_numpy()
            listed, respondents, overlap = (
                np.bincount((domain * shape[1] + column)[rows], minlength=shape[0] * shape[1]).reshape(shape)
                for rows in (own & one_per_unit, about & given, about & follows)
            )
            # An extract need not list non-respondents, so at least as many are expected as responded the time before.
            sampled = np.maximum(listed, np.pad(respondents, ((0, 0), (1, 0)))[:, :-1])
            covered = np.isin(plan.domains, list(population["domain"][population["survey"] == survey.name].unique()))
            rows, columns = np.nonzero(np.outer(covered, survey.surveyed))
            fewest = np.where(respondents > 0, respondents, respondents.max(axis=1, keepdims=True)).min(axis=1)
            counts = {"sampled": sampled, "respondents": respondents, "overlap": overlap}
            labels = {"variable": variable, "survey": survey.name, "domain": np.array(plan.domains, object)[rows]}
            periods = {
                "period": np.array([str(period) for period in survey.periods], object)[columns],
                "month": np.array([period.end for period in survey.periods])[columns],
            }
            tables.append(
                pd.DataFrame(
                    labels | periods | {n: c[rows, columns] for n, c in counts.items()} | {"fewest": fewest[rows]}
                )
            )
    return pd.concat(tables, ignore_index=True)


def newest_counts(counts: pd.DataFrame) -> pd.DataFrame:
    return counts.drop_duplicates(COUNTS_KEY, keep="last")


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
