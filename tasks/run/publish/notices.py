"""What the person who runs it must hear about, although it does not stop the run."""

from collections.abc import Iterable

import pandas as pd

from estimation.domain.restriction_sets import BENCHMARKS
from estimation.period import Period, sum_matrix
from schemas.settings import Settings
from schemas.vintage import Cause
from tasks.run.estimate.workload import Workload
from tasks.run.publish.response_counts import newest_counts

NAMED = 5
# Flags that call for a decision, and so are told at the end of a run.
ALARMS = {
    "sources_disagree": "the sources disagree by far more than chance; see `panelalign explain`",
    "benchmark_not_met": "a binding benchmark covers final periods and is not met; see `revise --reopen`",
    "composition_changed": "the domains or the hierarchy differ from those of final totals; see `revise --reopen`",
    "refuted_final": "today's data refute a final total that open figures are based on; see `revise --reopen`",
    "no_response": "a period has no responses, so its figures and its parents' are empty",
    "assumed_size": "a stratum has dropped out of the extract, and is assumed to keep its size",
    "carried_stratum": "a stratum has no respondent in a period, and its level is carried over",
    "withdrawn": "figures that were published can no longer be estimated",
    "collapsed_stratum": "a stratum never responded, and takes the mean of the others",
}


def run_notices(
    settings: Settings, workload: Workload, changes: pd.DataFrame, counts: pd.DataFrame, causes: list[Cause] | None
) -> list[str]:
    """`causes` is None in a first run."""
    aligned = changes.loc[changes["estimator"] == "aligned", ["domain", "flags"]].drop_duplicates()
    heard = {survey.name for surveys in workload.plan.surveys.values() for survey in surveys}
    newest = newest_counts(counts).groupby(["survey", "period"])[["respondents", "sampled"]].sum()
    early = newest[newest["respondents"] < newest["sampled"] / 2].index
    found: list[tuple[str, Iterable[str], str]] = [
        (f"{flag} in", aligned["domain"][aligned["flags"].str.contains(flag)], text) for flag, text in ALARMS.items()
    ]
    found += [
        (
            "no responses in the window for variable",
            sorted(set(settings.source.variables) - workload.plan.surveys.keys()),
            "it is not published",
        ),
        (
            "no responses in the window for survey",
            sorted(settings.surveys.keys() - heard),
            "sums that need it are not published",
        ),
        ("under half of the responses are in for", map(" ".join, early), "check that the period is the one you mean"),
        (
            "unused benchmark for",
            _unused_benchmarks(workload, causes),
            "no surveyed periods of the window add up to it; for one before the window, see `revise --reopen`",
        ),
    ]
    return [f"{subject} {listed}: {text}" for subject, names, text in found if (listed := _listing(names))]


def _listing(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:NAMED]) + f" and {len(distinct) - NAMED} more" * (len(distinct) > NAMED)


def _unused_benchmarks(workload: Workload, causes: list[Cause] | None) -> Iterable[str]:
    """One that has merely left the window was told about, or used, in its time."""
    changed = {(c.domain, Period.parse(c.period)) for c in causes or [] if c.cause == "benchmark_change"}
    for domain in (
        domain for batch in workload.batches for domain in batch.domains if BENCHMARKS in workload.plan.sets
    ):
        for variable, benchmarks in domain.benchmarks.items():
            surveyed = tuple(
                period for one in workload.plan.surveys.get(variable, []) for period in one.surveyed_periods
            )
            for period in (benchmark.period for benchmark in benchmarks):
                is_news = (
                    causes is None
                    or period.start >= workload.plan.window.first_month
                    or (domain.domain, period) in changed
                )
                if is_news and not sum_matrix(surveyed, (period,)).any():
                    yield f"{domain.domain} {period}"
