"""What the person who runs it must hear about, although it does not stop the run."""

from collections.abc import Iterable

import pandas as pd

from estimation.core.period import Period
from schemas.config.settings import Settings
from schemas.rules import Rule
from schemas.vintage import EffectOnFinal
from sql.store.ownership import has_same_source
from sql.store.vintages import Vintage
from tasks.estimate.plan import EstimationPlan
from tasks.publish.outcome import first_few
from tasks.publish.response_counts import newest_counts
from tasks.publish.warning_gate import with_flag
from tasks.run.scope import Run
from tasks.run.window import EstimationWindow
from tasks.validate.validation import ValidationSummary

NAMED = 5
# The flags that are told at the end of a run, each group worst first.
MAY_BE_WRONG = {
    "suspect_value": "a value hundreds of times off its unit's usual level moves the total; see `panelalign findings`",
    "withdrawn": "figures that were published can no longer be estimated",
    "not_asked": (
        "a stratum was not asked for a variable, whose figures leave it out or are empty; `panelalign explain` names "
        "it; if it belongs in them, add its answers, zeros included, or list its non-respondents in a long table"
    ),
    "no_response": "a period has no responses, so its figures and its parents' are empty",
    "unknown_large_unit": "a take-all unit never responded and counts as a mean; give an imputed value or an auxiliary",
    "large_unit_absent": "an absent take-all unit with over a tenth of the total is predicted; see `panelalign chase`",
    "sources_disagree": "surveys, benchmarks or parts disagree by far more than chance; see `panelalign explain`",
}
MAY_NEED_REOPENING = {
    "refuted_final": "today's data refute a final total that open figures are based on; see `revise --reopen`",
    "benchmark_not_met": "a benchmark or restriction that covers final periods is not met; see `revise --reopen`",
    "composition_changed": "domains, surveys, hierarchy or parts differ from the final ones; see `revise --reopen`",
}
PARTLY_ASSUMED = {
    "collapsed_stratum": "a stratum never responded, and takes the mean of the others",
    "assumed_size": "a stratum has dropped out of the extract, and is assumed to keep its size",
    "carried_stratum": "a stratum has no respondent in a period, and its level is carried over",
    "unsampled_stratum": "a stratum without respondents is predicted from the auxiliary, with an assumed error",
}


def naming(subject: str, names: Iterable[str], consequence: str) -> list[str]:
    """One notice, or none if there is nothing to name."""
    distinct = list(dict.fromkeys(names))
    return [f"{subject} {first_few(distinct, NAMED)}: {consequence}"] if distinct else []


def flag_notices(meanings: dict[str, str], figures: pd.DataFrame) -> list[str]:
    return [
        notice
        for flag, meaning in meanings.items()
        for notice in naming(f"{flag} in", with_flag(figures, flag)["domain"], meaning)
    ]


def category_notices(figures: pd.DataFrame) -> list[str]:
    of_categories = figures[(figures["breakdown"] != "") & (figures["estimator"] == "aligned")]
    late = of_categories[of_categories["flags"].str.contains("composition_changed")]
    names = late["domain"] + " by " + late["breakdown"]
    return naming(
        "composition_changed in", names, "the categories differ from those of final totals; see `revise --reopen`"
    )


def warning_notices(validation: ValidationSummary, rule: Rule) -> list[str]:
    rows = sum(count.failed for count in validation.counts if count.rule == rule.code)
    return [f"{rule.code} in {rows:,} row(s): {rule.cause}; {rule.remedy}"] if rows else []


def overdue_notices(run: Run, window: EstimationWindow) -> list[str]:
    return [str(run.overdue)] if run.overdue and window.last_month < run.overdue.period.end else []


def lost_reopening_notices(run: Run) -> list[str]:
    if run.held is None or run.held.kind != "reopening" or run.kind == "reopening":
        return []
    first = Period(run.held.unrevised_through + 1, 1)
    return [f"this replaces the held reopening in vintage {run.held.vintage}: repeat it with `revise --reopen {first}`"]


def other_source_notices(run: Run) -> list[str]:
    if run.base is None or has_same_source(run.base, run.project):
        return []
    return [
        f"the responses come from another place than those of vintage {run.base.vintage}: "
        "if that was another project's, this one needs a store of its own"
    ]


def missing_response_notices(settings: Settings, plan: EstimationPlan, counts: pd.DataFrame) -> list[str]:
    newest = newest_counts(counts).groupby(["survey", "period"])[["respondents", "sampled"]].sum()
    early = [f"{survey} {period}" for survey, period in newest.index[newest["respondents"] < newest["sampled"] / 2]]
    silent_variables = sorted(set(settings.source.variables) - plan.surveys.keys())
    heard_surveys = {survey.name for surveys in plan.surveys.values() for survey in surveys}
    silent_surveys = sorted(settings.surveys.keys() - heard_surveys)
    silence = "no responses in the window for"
    return [
        *naming("under half of the responses are in for", early, "check that the period is the one you mean"),
        *naming(f"{silence} variable", silent_variables, "it is not published"),
        *naming(f"{silence} survey", silent_surveys, "totals that only it can give are not published"),
    ]


def final_period_notices(effects: list[EffectOnFinal]) -> list[str]:
    changed = [f"{effect.domain} {effect.period}" for effect in effects]
    return naming("the input has changed for the final", changed, "it stands unless you run `revise --reopen`")


def setting_notices(settings: Settings) -> list[str]:
    if not settings.estimation.bias_correction:
        return []
    return ["bias_correction is no longer needed, since the estimator allows for movers: remove the setting"]


def skipped_months_notices(base: Vintage | None, window: EstimationWindow) -> list[str]:
    if base is None or base.last_month + 1 >= window.first_month:
        return []
    first, last = Period(base.last_month + 1, 1), Period(window.first_month - 1, 1)
    return [
        f"{first} to {last} lie after the last vintage and before this window, so they are not published: "
        f"`panelalign revise --reopen {first}` fills them"
    ]
