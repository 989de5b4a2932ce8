"""The notices of a draft: what the person who runs it must hear about, although it does not stop the run.

Those about benchmarks and partial frames are in `level_notices`. `schemas.notices` gives the order of them all.
"""

import json
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import Booleans
from estimation.core.period import Period
from schemas.columns import breakdown_column
from schemas.config.settings import Settings
from schemas.keys import KEY, SeriesKey
from schemas.notices import Code, Notice, first_few, naming
from schemas.rules import Rule
from schemas.vintage import EffectOnFinal
from sql.store.figures import figures_since
from sql.store.ownership import has_same_source
from sql.store.snapshots import Difference
from sql.store.vintages import Vintage
from tasks.estimate.plan import EstimationPlan
from tasks.publish.figure_arrays import FigureArrays
from tasks.run.scope import Run
from tasks.run.window import EstimationWindow
from tasks.validate.validation import ValidationSummary

_SEE_REOPENING = "see `revise --reopen`"
# The flags that a run ends with: what each means, and the remedy.
_FLAGS = {
    Code.SUSPECT_VALUE: (
        "a value hundreds of times off its unit's usual level moves the total",
        "see `panelalign findings`",
    ),
    Code.WITHDRAWN: ("figures that were published can no longer be estimated", ""),
    Code.NOT_ASKED: (
        "a stratum was not asked for a variable, whose figures leave it out or are empty",
        "`panelalign explain` names it; if it belongs in them, add its answers, zeros included, or list its "
        "non-respondents in a long table",
    ),
    Code.NO_RESPONSE: ("a period has no responses, so its figures and its parents' are empty", ""),
    Code.UNKNOWN_LARGE_UNIT: (
        "a take-all unit never responded and counts as a mean",
        "give an imputed value or an auxiliary",
    ),
    Code.LARGE_UNIT_ABSENT: (
        "an absent take-all unit with over a tenth of the total is predicted",
        "see `panelalign chase`",
    ),
    Code.SOURCES_DISAGREE: (
        "surveys, benchmarks or parts disagree by far more than chance",
        "see `panelalign explain`",
    ),
    Code.REFUTED_FINAL: ("today's data refute a final total that open figures are based on", _SEE_REOPENING),
    Code.BENCHMARK_NOT_MET: ("a benchmark or restriction that covers final periods is not met", _SEE_REOPENING),
    Code.COMPOSITION_CHANGED: ("domains, surveys, hierarchy or parts differ from the final ones", _SEE_REOPENING),
    Code.COLLAPSED_STRATUM: ("a stratum never responded, and takes the mean of the others", ""),
    Code.ASSUMED_SIZE: ("a stratum has dropped out of the extract, and is assumed to keep its size", ""),
    Code.CARRIED_STRATUM: ("a stratum has no respondent in a period, and its level is carried over", ""),
    Code.UNSAMPLED_STRATUM: (
        "a stratum without respondents is predicted from the auxiliary, with an assumed error",
        "",
    ),
}
_UNITS_NAMED = 3


def run_notices(run: Run, window: EstimationWindow, retracted: list[Vintage]) -> Iterator[Notice]:
    """What is irregular about the run itself. `retracted` holds the retractions that it follows, newest first."""
    base, held = run.base, run.held
    if retracted:
        text = f"this follows the retraction of vintage {retracted[0].vintage}"
        yield Notice(Code.AFTER_RETRACTION, text, "check that the extracts no longer hold its mistake", separator=": ")
    if run.overdue and window.last_month < run.overdue.period.end:
        yield Notice(Code.OVERDUE, str(run.overdue))
    if base and not has_same_source(base, run.project):
        text = f"the responses come from another place than those of vintage {base.vintage}"
        remedy = "if that was another project's, this one needs a store of its own"
        yield Notice(Code.OTHER_SOURCE, text, remedy, separator=": ")
    if base and base.last_month + 1 < window.first_month:
        first, last = Period(base.last_month + 1, 1), Period(window.first_month - 1, 1)
        text = f"{first} to {last} lie after the last vintage and before this window, so they are not published"
        yield Notice(Code.SKIPPED_MONTHS, text, f"`panelalign revise --reopen {first}` fills them", separator=": ")
    if held and held.kind == "reopening" and run.kind != "reopening":
        text = f"this replaces the held reopening in vintage {held.vintage}"
        remedy = f"repeat it with `revise --reopen {Period(held.unrevised_through + 1, 1)}`"
        yield Notice(Code.REOPENING_REPLACED, text, remedy, separator=": ")
    if run.settings.estimation.bias_correction:
        text = "bias_correction is no longer needed, since the estimator allows for movers"
        yield Notice(Code.OBSOLETE_SETTING, text, "remove the setting", separator=": ")


def validation_notices(validation: ValidationSummary) -> Iterator[Notice]:
    """What the validation found, and the values that look mistyped."""
    rule = Rule.THOUSANDFOLD
    if rows := sum(count.failed for count in validation.counts if count.rule == rule.code):
        yield Notice(Code.THOUSANDFOLD, f"{rule.code} in {rows:,} row(s): {rule.cause}", rule.remedy)
    yield from validation.notices


def units_concerned(validation: ValidationSummary) -> dict[Code, str]:
    """The first few units behind a notice, by its code. They are unit-level data, for the local terminal only."""

    def describe(cells: dict[str, object]) -> str:
        telling = (cells.get(name) for name in ("unit_id", "period", "variable", "value"))
        return " ".join(str(cell) for cell in telling if cell is not None)

    rows = validation.rows
    mistyped = [describe(json.loads(cells)) for cells in rows.loc[rows["rule"] == Rule.THOUSANDFOLD.code, "cells"]]
    return {Code.THOUSANDFOLD: first_few(mistyped, _UNITS_NAMED)} if mistyped else {}


def flag_notices(
    connection: sa.Connection, base: int, window: EstimationWindow, changes: pd.DataFrame
) -> Iterator[Notice]:
    """A notice for each flag of concern on the aligned figures that change, or on the open totals that do not.

    Those need attention as much as they did last time, except that a withdrawal is told once.
    """
    standing = figures_since(connection, base, window.unrevised_through + 1, estimator=["aligned"], measure=["total"])
    columns = [*KEY, "flags"]
    rows = pd.concat([standing.loc[standing["flags"] != "withdrawn", columns], changes[columns]])
    figures = FigureArrays(rows)
    is_newest = ~pd.Index(figures.groups(KEY)).duplicated(keep="last")
    is_judged = is_newest & figures.where(estimator=["aligned"])
    is_category = ~figures.where(breakdown=[""])

    def series_with(flag: str, among: Booleans) -> list[SeriesKey]:
        return sorted(figures.series(among & figures.carrying(flag)), key=lambda series: series.domain)

    for code, (meaning, remedy) in _FLAGS.items():
        series = series_with(code.name.lower(), is_judged & ~is_category)
        yield from naming(code, f"{code.name.lower()} in", (key.domain for key in series), meaning, remedy, series)
    series = series_with("composition_changed", is_judged & is_category)
    yield from naming(
        Code.CATEGORIES_CHANGED,
        "composition_changed in",
        (f"{key.domain} by {key.breakdown}" for key in series),
        "the categories differ from those of final totals",
        _SEE_REOPENING,
        series,
    )


def response_notices(settings: Settings, plan: EstimationPlan, newest: pd.DataFrame) -> Iterator[Notice]:
    """The surveys with few responses in their `newest` counts, and the variables and surveys that have none."""
    short_of_half = Counter[tuple[str, str]]()
    for survey, period, respondents, sampled in newest[["survey", "period", "respondents", "sampled"]].to_numpy():
        short_of_half[survey, period] += sampled - 2 * respondents
    yield from naming(
        Code.LOW_RESPONSE,
        "under half of the responses are in for",
        (f"{survey} {period}" for (survey, period), lacking in sorted(short_of_half.items()) if lacking > 0),
        remedy="check that the period is the one you mean",
    )
    yield from naming(
        Code.VARIABLE_WITHOUT_RESPONSES,
        "no responses in the window for variable",
        sorted(set(settings.source.variables) - plan.surveys.keys()),
        "it is not published",
    )
    with_responses = {survey.name for surveys in plan.surveys.values() for survey in surveys}
    yield from naming(
        Code.SURVEY_WITHOUT_RESPONSES,
        "no responses in the window for survey",
        sorted(settings.surveys.keys() - with_responses),
        "totals that only it can give are not published",
    )


def final_period_notices(effects: list[EffectOnFinal]) -> list[Notice]:
    """The final periods whose input has changed."""
    return naming(
        Code.FINAL_INPUT_CHANGED,
        "the input has changed for the final",
        (f"{effect.domain} {effect.period}" for effect in effects),
        remedy="it stands unless you run `revise --reopen`",
        series=(SeriesKey(effect.domain, effect.variable) for effect in effects),
    )


def recoding_notices(frame: Difference | None, settings: Settings, window: EstimationWindow) -> Iterator[Notice]:
    """The domains in which the frame has put units in another category for periods that are final.

    The domain's own totals do not change, so nothing else would tell.
    """
    if frame is None or frame.added.empty or frame.removed.empty:
        return
    breakdowns = [name for name in settings.breakdown_columns if breakdown_column(name) in frame.removed]
    if not breakdowns:
        return
    unit = [name for name in ("survey", "domain", "unit_id") if name in frame.added]
    stays = frame.added.merge(frame.removed, on=unit, suffixes=("", "_before"))
    first_shared = np.maximum(stays["first_month"], stays["first_month_before"]).clip(window.first_month)
    last_shared = np.minimum(stays["last_month"], stays["last_month_before"]).clip(None, window.unrevised_through)
    stays = stays.assign(first_shared=first_shared)[first_shared <= last_shared]
    for breakdown in breakdowns:
        column = breakdown_column(breakdown)
        recoded = stays[stays[column].astype(str) != stays[f"{column}_before"].astype(str)]
        if recoded.empty:
            continue
        domains = sorted(set(recoded["domain"].astype(str)))
        variables = [variable for variable, own in settings.breakdowns.items() if breakdown in own]
        yield from naming(
            Code.UNITS_RECODED,
            f"units have another {breakdown} for final periods in",
            domains,
            "the categories' final totals stand and the open ones catch up, which shows as growth",
            f"`panelalign revise --reopen {Period(int(recoded['first_shared'].min()), 1)}` avoids that",
            (SeriesKey(domain, variable) for domain in domains for variable in variables),
        )
