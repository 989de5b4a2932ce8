"""Whom to phone: the non-respondents that would narrow a total's interval most, and the answers that move it most."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from estimation.chasing.newest import NEWEST, NewestTotal, dropped_out, known_non_respondents, newest_total, rough_moves
from estimation.chasing.variance_falls import variance_falls
from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.period import Period
from estimation.design.panel import ABSENT
from estimation.survey.estimate import estimate_survey
from schemas.config.sections import nearest
from schemas.errors import RefusalError
from tasks.estimate.figures import NORMAL_QUANTILE
from tasks.estimate.panels import DomainInput, DomainPanel, build_panel, split_by_domain
from tasks.estimate.plan import EstimationPlan, SurveyPlan
from tasks.run.inputs import TOTAL, Inputs, answered

# The estimator is rerun without each of this many answers, and of so many more for each place in the list.
SHORTLIST, SHORTLIST_PER_PLACE = 200, 10
COLUMNS = [
    *("reason", "unit_id", "survey", "domain", "stratum", "variable", "period"),
    *("answer", "last_answer", "last_period", "narrows_interval_by", "moves_total_by", "note"),
]


@dataclass(frozen=True)
class Figure:
    """A survey's newest total of a variable, in a domain or in the sum of several."""

    domain: str
    variable: str
    survey: SurveyPlan
    leaves: dict[str, DomainInput]  # the lowest-level domains
    panels: dict[str, DomainPanel]  # of those that the survey covers
    lists_non_respondents: bool  # anywhere in the window


@dataclass(frozen=True)
class Call:
    """One unit to phone."""

    unit: int
    domain: str
    stratum: str
    effect: float  # the fall in the figure's variance, or the move of the figure
    take_all_size: float  # its largest answer, and 0 in a sampled stratum
    note: str


@dataclass(frozen=True)
class Ranking:
    """A figure, and the units that matter most to it over all its domains."""

    domain: str
    variable: str
    survey: str
    period: Period
    total: float
    variance: float
    left_out: list[str]  # the domains without any answer
    not_asked: list[str]  # the domains with a stratum that was not asked
    non_respondents: list[Call]
    answers: list[Call]


def figures_to_chase(
    plan: EstimationPlan, inputs: Inputs, domain: str | None, variable: str | None
) -> Iterator[Figure]:
    """The totals that were asked for; by default those of each variable in the headline domain."""
    if domain is None:
        domain = TOTAL if TOTAL in plan.parents else plan.domains[0]
    _require_known("domain", domain, [*plan.parents, *plan.domains])
    if variable is not None:
        _require_known("variable", variable, list(plan.surveys))
    leaves = {leaf.domain: leaf for leaf in split_by_domain(inputs, plan.parents.get(domain, [domain]))}
    silent = inputs.responses[~answered(inputs.responses)]
    for name in plan.surveys if variable is None else [variable]:
        for survey in plan.surveys[name]:
            panels = {leaf.domain: built for leaf in leaves.values() if (built := build_panel(leaf, name, survey))}
            is_own = (silent["survey"] == survey.name) & (silent["variable"] == name)
            if panels:
                yield Figure(domain, name, survey, leaves, panels, lists_non_respondents=bool(is_own.any()))


def _require_known(kind: str, name: str, known: list[str]) -> None:
    if name not in known:
        raise RefusalError(f"there is no {kind} {name!r}{nearest(name, known)}")


def rank_units(figure: Figure, top: int) -> Ranking:
    totals, left_out, variance = {}, [], 0.0
    non_respondents: list[Call] = []
    candidates: list[Call] = []
    # The matrices are small, so threads would only cost time.
    with threadpool_limits(1):
        for domain, built in figure.panels.items():
            newest = NewestTotal.of(built.panel, figure.survey.method)
            totals[domain] = newest.total
            variance += newest.variance  # domains are independent
            if not newest.is_defined and (built.panel.strata[:, NEWEST] != ABSENT).any():
                left_out.append(domain)
            non_respondents += _non_respondents(domain, built, newest, figure.lists_non_respondents)
            candidates += _roughly_scored_answers(domain, built, newest)
        shortlist = _largest(candidates, SHORTLIST + SHORTLIST_PER_PLACE * top)
        answers = [_with_exact_move(call, figure, totals[call.domain]) for call in shortlist]
    return Ranking(
        domain=figure.domain,
        variable=figure.variable,
        survey=figure.survey.name,
        period=figure.survey.periods[NEWEST],
        total=sum(totals.values()),
        variance=variance,
        left_out=left_out,
        not_asked=[domain for domain, built in figure.panels.items() if built.panel.lacks_a_stratum[NEWEST]],
        non_respondents=_largest(non_respondents, top),
        answers=_largest(answers, top),
    )


def _largest(calls: list[Call], count: int) -> list[Call]:
    """The calls with the largest effects.

    Of equal effects, the larger take-all unit's goes first. Sampled units go by a hash, which favours no size.
    """
    return sorted(calls, key=lambda call: (-abs(call.effect), -call.take_all_size, call.unit))[:count]


def _non_respondents(domain: str, built: DomainPanel, newest: NewestTotal, are_listed: bool) -> Iterator[Call]:
    panel = built.panel
    is_known = known_non_respondents(newest)
    is_silent = is_known if are_listed else is_known | dropped_out(panel)
    # Without a frame, the last rows stand for units that the extract does not name.
    rows = np.flatnonzero(is_silent[: len(built.units) + len(built.other_units)])
    notes = {
        "may have rotated out": ~is_known,
        "its domain has no answer yet": np.full(len(panel.strata), not newest.is_defined),
    }
    if panel.imputed is not None:
        notes["imputed"] = ~np.isnan(panel.imputed[:, NEWEST])
    return _calls(domain, built, newest, rows, variance_falls(newest, rows), notes)


def _roughly_scored_answers(domain: str, built: DomainPanel, newest: NewestTotal) -> Iterator[Call]:
    rows = np.flatnonzero(built.panel.responds[:, NEWEST])
    notes = {"hundreds of times off its usual level": ~np.isnan(newest.fit.suspect[:, NEWEST])}
    return _calls(domain, built, newest, rows, rough_moves(newest)[rows], notes)


def _calls(
    domain: str, built: DomainPanel, newest: NewestTotal, rows: Integers, effects: Floats, notes: dict[str, Booleans]
) -> Iterator[Call]:
    """A call for each of the panel's `rows`. `notes` marks, for each remark, the rows that it holds for."""
    units = np.concatenate([built.units, built.other_units])
    notes = {"take-all": newest.in_take_all} | notes
    sizes = np.zeros(len(built.panel.strata))
    sizes[: len(built.units)] = np.nan_to_num(np.abs(built.panel.values)).max(axis=1)
    take_all_sizes = sizes * newest.in_take_all
    for row, effect in zip(rows.tolist(), effects.tolist(), strict=True):
        stratum = built.stratum_names[built.panel.strata[row, NEWEST]]
        note = "; ".join(text for text, holds in notes.items() if holds[row])
        yield Call(int(units[row]), domain, stratum, effect, take_all_sizes[row], note)


def _with_exact_move(call: Call, figure: Figure, domain_total: float) -> Call:
    without = _total_without(figure.leaves[call.domain], figure.variable, figure.survey, call.unit)
    return replace(call, effect=domain_total - without)


def _total_without(domain: DomainInput, variable: str, survey: SurveyPlan, unit: int) -> float:
    """The domain's newest total if the unit were listed as a non-respondent. It is 0 if nobody else answered."""
    rows = domain.responses[survey.name]
    is_answer = (rows["unit"] == unit) & (rows["month"] == survey.periods[NEWEST].start)
    is_answer &= rows["variable"] == domain.variables.index(variable)
    blanked = rows | {"value": np.where(is_answer, np.nan, rows["value"])}
    # The panel is built anew, because without a frame even the population is inferred from the answers.
    built = build_panel(replace(domain, responses={survey.name: blanked}), variable, survey)
    return newest_total(estimate_survey(built.panel, survey.method)) if built else 0.0


def describe(ranking: Ranking) -> str:
    """A sentence on the total that the list's shares are shares of."""
    figure = f"{ranking.variable} of {ranking.domain} in {ranking.period}, by the survey {ranking.survey}"
    margin = NORMAL_QUANTILE * np.sqrt(ranking.variance)
    left_out = f"; it leaves out {', '.join(ranking.left_out)}, where nobody has answered" if ranking.left_out else ""
    if ranking.not_asked:
        left_out += f"; it leaves out the strata of {', '.join(ranking.not_asked)} that were not asked"
    return f"The total for {figure}, is {ranking.total:,.2f} ± {margin:,.2f}{left_out}."


def phone_list(rankings: list[Ranking], inputs: Inputs) -> pd.DataFrame:
    """The rankings as one table that a statistician can work down. It names units."""
    units = [call.unit for ranking in rankings for call in (*ranking.non_respondents, *ranking.answers)]
    named = inputs.population[inputs.population["unit"].isin(units)]
    identifiers = dict(zip(named["unit"], named["unit_id"], strict=True))
    answers = inputs.responses[answered(inputs.responses) & inputs.responses["unit"].isin(units)]
    records = []
    for ranking in rankings:
        own = answers[(answers["survey"] == ranking.survey) & (answers["variable"] == ranking.variable)]
        for call in ranking.non_respondents:
            effect = {"reason": "no answer", "narrows_interval_by": _narrowing(call.effect, ranking.variance)}
            records.append(effect | _particulars(call, ranking, identifiers[call.unit], own))
        for call in ranking.answers:
            share = float(divide(call.effect, abs(ranking.total), otherwise=np.nan))
            effect = {"reason": "check the answer", "moves_total_by": share}
            records.append(effect | _particulars(call, ranking, identifiers[call.unit], own))
    return pd.DataFrame(records, columns=COLUMNS)


def _narrowing(variance_fall: float, variance: float) -> float:
    """The fall as a share of the interval's width. A domain without any answer has no interval to narrow."""
    if np.isinf(variance_fall):
        return np.nan
    return float(1 - np.sqrt(1 - divide(variance_fall, variance)))


def _particulars(call: Call, ranking: Ranking, identifier: str, answers: pd.DataFrame) -> dict[str, Any]:
    """The columns that describe a call's unit. `answers` are those to the ranking's survey and variable."""
    period = ranking.period
    own = answers[answers["unit"] == call.unit]
    by_month = dict(zip(own["month"], own["value"], strict=True))
    last_month = max((month for month in by_month if month < period.start), default=None)
    return {
        "unit_id": identifier,
        "survey": ranking.survey,
        "domain": call.domain,
        "stratum": call.stratum,
        "variable": ranking.variable,
        "period": str(period),
        "answer": by_month.get(period.start, np.nan),
        "last_answer": by_month.get(last_month, np.nan),
        "last_period": "" if last_month is None else str(Period(last_month, period.months)),
        "note": call.note,
    }
