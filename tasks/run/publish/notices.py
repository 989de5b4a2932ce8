"""What the person who runs it must hear about, although it does not stop the run."""

from collections.abc import Iterable

import pandas as pd

from estimation.period import Period
from schemas.settings import Settings
from sql.vintages import Vintage
from tasks.run.estimate.workload import Workload
from tasks.run.publish.outcome import first_few
from tasks.run.publish.response_counts import newest_counts
from tasks.run.window import EstimationWindow

NAMED = 5
# Flags that call for a decision, and so are told at the end of a run.
ALARMS = {
    "sources_disagree": "the sources disagree by far more than chance; see `panelalign explain`",
    "benchmark_not_met": "a benchmark or restriction that covers final periods is not met; see `revise --reopen`",
    "composition_changed": "the domains, surveys or hierarchy differ from those of final totals; see `revise --reopen`",
    "refuted_final": "today's data refute a final total that open figures are based on; see `revise --reopen`",
    "no_response": "a period has no responses, so its figures and its parents' are empty",
    "assumed_size": "a stratum has dropped out of the extract, and is assumed to keep its size",
    "carried_stratum": "a stratum has no respondent in a period, and its level is carried over",
    "withdrawn": "figures that were published can no longer be estimated",
    "collapsed_stratum": "a stratum never responded, and takes the mean of the others",
    "large_unit_absent": "a take-all unit with over a tenth of the total is absent, and predicted; chase its response",
    "unknown_large_unit": "a take-all unit never responded and counts as a mean; give an imputed value or an auxiliary",
    "unsampled_stratum": "a stratum without respondents is predicted from the auxiliary, with an assumed error",
    "suspect_value": "a value hundreds of times off its unit's usual level moves the total; see `panelalign findings`",
}


def naming(subject: str, names: Iterable[str], consequence: str) -> list[str]:
    """One notice, or none if there is nothing to name."""
    distinct = list(dict.fromkeys(names))
    return [f"{subject} {first_few(distinct, NAMED)}: {consequence}"] if distinct else []


def run_notices(settings: Settings, workload: Workload, changes: pd.DataFrame, counts: pd.DataFrame) -> list[str]:
    plan, notices = workload.plan, []

    def tell(subject: str, names: Iterable[str], consequence: str) -> None:
        notices.extend(naming(subject, names, consequence))

    aligned = changes.loc[changes["estimator"] == "aligned", ["domain", "flags"]].drop_duplicates()
    for flag, meaning in ALARMS.items():
        tell(f"{flag} in", aligned.loc[aligned["flags"].str.contains(flag), "domain"], meaning)

    silent_variables = set(settings.source.variables) - plan.surveys.keys()
    tell("no responses in the window for variable", sorted(silent_variables), "it is not published")

    heard_surveys = {survey.name for surveys in plan.surveys.values() for survey in surveys}
    silent_surveys = settings.surveys.keys() - heard_surveys
    tell(
        "no responses in the window for survey",
        sorted(silent_surveys),
        "totals that only it can give are not published",
    )

    newest = newest_counts(counts).groupby(["survey", "period"])[["respondents", "sampled"]].sum()
    early = [f"{survey} {period}" for survey, period in newest.index[newest["respondents"] < newest["sampled"] / 2]]
    tell("under half of the responses are in for", early, "check that the period is the one you mean")

    if settings.estimation.bias_correction:
        notices.append("bias_correction is no longer needed, since the estimator allows for movers: remove the setting")
    return notices


def skipped_months_notices(base: Vintage | None, window: EstimationWindow) -> list[str]:
    if base is None or base.last_month + 1 >= window.first_month:
        return []
    first, last = Period(base.last_month + 1, 1), Period(window.first_month - 1, 1)
    return [
        f"{first} to {last} lie after the last vintage and before this window, so they are not published: "
        f"`panelalign revise --reopen {first}` fills them"
    ]
