"""Why a figure is what it is: θ₀, the restrictions, how far each estimate moved, and what that gained."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import deviations
from estimation.core.period import Period, overlapping
from estimation.reconcile.history import LevelHistory, SeriesPast
from estimation.reconcile.surveys import DomainAlignment, SurveyTotals, align_domain
from schemas.config.sections import nearest
from schemas.errors import RefusalError
from sql.store.figures import ALONE, LEVELS, figures_since
from sql.store.vintages import Vintage, get_vintage
from sql.store.withheld import withheld_at
from tasks.estimate.levels import histories_at
from tasks.estimate.members import member_of, stack
from tasks.estimate.panels import split_by_domain
from tasks.estimate.surveys import EstimatedSurvey, estimate_surveys
from tasks.outputs.audit.explain_joint import explain_table, load_table
from tasks.outputs.audit.explain_level import explain_level
from tasks.outputs.audit.explain_strata import element_labels, explain_strata, stratum_name
from tasks.outputs.audit.explain_tables import chi_square_test, movement, restriction_errors, section
from tasks.outputs.audit.replay import recorded_inputs, recorded_plan
from tasks.outputs.audit.withholding import explain_withholding
from tasks.outputs.confidential import flagged
from tasks.outputs.formats import write_csv
from tasks.outputs.rendering import percent
from tasks.publish.outcome import standing_of
from tasks.versions import PRODUCT_VERSION, has_todays_method


@dataclass(frozen=True)
class Question:
    domain: str
    period: Period | None  # by default the newest
    variable: str | None  # by default all
    vintage: int | None  # by default the latest released


def explain_domain(connection: sa.Connection, folder: Path, question: Question, output: Path | None) -> Iterator[str]:
    """The paragraphs of the explanation. They are computed again from the snapshot of the figure's vintage."""
    domain, variable = question.domain, question.variable
    vintage = get_vintage(connection, question.vintage)
    if standing := standing_of(vintage):
        yield str(standing)
    withheld = withheld_at(connection, vintage)
    published = flagged(_published(connection, vintage, domain, question.period, variable), withheld)
    period = Period.parse(published["period"].iloc[0])
    table = load_table(connection, vintage, domain, period, withheld)
    if period.end <= vintage.unrevised_through:
        vintage = get_vintage(connection, int(published["vintage"][published["measure"].isin(LEVELS)].max()))
    yield f"{domain}, {period}, as computed for vintage {vintage.vintage} ({vintage.period})"
    yield section("Published figures", _with_gain(published))
    yield from explain_withholding(withheld, domain, variable)
    yield from explain_table(table, vintage, variable)
    if not (published["measure"] == "total").any():
        return
    if children := vintage.summary.parents.get(domain):
        rows = figures_since(
            connection, vintage.vintage, period.end, domain=children, period=[str(period)], measure=["total"]
        )
        rows = flagged(rows[(rows["estimator"] == "aligned") & rows["variable"].isin(published["variable"])], withheld)
        yield section(
            "A parent is the sum of these domains", rows[["domain", "variable", "estimate", "std_error", "flags"]]
        )
        for name, own in rows.groupby("variable"):
            if without := sorted(set(children) - set(own["domain"])):
                yield f"{name}: the sum leaves out {', '.join(without)}, where no survey asks for it."
        if output:
            raise RefusalError(f"{domain} is a sum, and has no θ₀ of its own; explain one of its domains")
        return
    if not has_todays_method(vintage):
        yield (
            f"panelalign {vintage.product_version} computed the figures above. What follows is the method of "
            f"{PRODUCT_VERSION} on the same input; `panelalign verify {vintage.vintage}` says how far the two differ."
        )
    inputs = recorded_inputs(connection, vintage)
    plan = recorded_plan(vintage, folder, inputs)
    (domain_input,) = split_by_domain(inputs, [domain])
    estimated = estimate_surveys(plan, domain_input, keep_strata=True)
    histories = histories_at(connection, vintage.vintage)
    for name, surveys in estimated.surveys.items():
        if variable in (None, name):
            history = histories.get((domain, name), LevelHistory())
            member = member_of(plan, stack(plan, estimated, name), _all_as_published(history), vintage.last_month + 1)
            survey_totals = member.sources
            assert survey_totals is not None
            alignment = align_domain(survey_totals, (*member.between_sources, *member.own_restrictions))
            for survey in surveys:
                yield from explain_strata(name, survey, period)
            yield from _explain_sources(name, survey_totals, alignment, period)
            yield from explain_level(name, history, period)
            if output:
                yield "Wrote " + ", ".join(str(path) for path in _write_moments(output, name, surveys, survey_totals))
    if vintage.base:
        yield "Open totals are then shifted to join the final ones, before any factor is applied."


def _all_as_published(history: LevelHistory) -> SeriesPast:
    """With every period final, a partial survey gets the factors that the vintage gave it."""
    final = {period: 0.0 for frame in history.partial_frames for period, _ in frame.factors}
    return SeriesPast(final=final, history=history)


def _published(
    connection: sa.Connection, vintage: Vintage, domain: str, period: Period | None, variable: str | None
) -> pd.DataFrame:
    rows = figures_since(connection, vintage.vintage, period.end if period else vintage.first_month, domain=[domain])
    if rows.empty and not period:
        known = figures_since(connection, vintage.vintage, vintage.unrevised_through, measure=["total"])["domain"]
        raise RefusalError(f"there is no domain {domain!r}{nearest(domain, sorted(known.unique()))}")
    rows = rows[rows["variable"] == variable] if variable else rows
    period = period or max(map(Period.parse, rows["period"]), key=lambda p: (p.end, p.start), default=None)
    rows = rows[(rows["period"] == str(period)) & (rows["measure"] != "change") & (rows["estimator"] != ALONE)]
    if rows.empty:
        asked = f"{variable or 'any variable'} in {period or 'any period'}"
        raise RefusalError(f"domain {domain!r} has no figure for {asked}; `panelalign export` lists those there are")
    return rows.sort_values(["variable", "base_period", "estimator"])


def _with_gain(rows: pd.DataFrame) -> pd.DataFrame:
    standard = rows["std_error"].where(rows["estimator"] == "standard")
    best = standard.groupby([rows["variable"], rows["base_period"]]).transform("min")
    gained = (1 - (rows["std_error"] / best) ** 2).where(rows["estimator"] != "standard").map(percent)
    shown = ["variable", "measure", "base_period", "estimator", "survey", "estimate", "std_error"]
    return rows[shown].assign(variance_gained=gained, flags=rows["flags"])


def _source_labels(survey_totals: SurveyTotals) -> list[str]:
    return [f"{survey} {period}" for survey, period in zip(survey_totals.surveys, survey_totals.periods, strict=True)]


def _explain_sources(
    variable: str, survey_totals: SurveyTotals, alignment: DomainAlignment, period: Period
) -> Iterator[str]:
    moves = movement(
        _source_labels(survey_totals), survey_totals.estimates, deviations(survey_totals.covariance), alignment.sources
    )
    title = (
        f"{variable}, the domain: θ₀ holds the surveys' totals after their growth links; those that concern {period}"
    )
    yield section(title, moves.loc[overlapping(survey_totals.periods, (period,))[:, 0]])
    if not alignment.restrictions:
        yield "With one source, no further restriction applies."
        return
    errors = restriction_errors([restriction.label for restriction in alignment.restrictions], alignment.errors)
    yield section(
        f"Restrictions between sources: {chi_square_test(alignment.chi_square, alignment.degrees_of_freedom)}", errors
    )


def _write_moments(
    folder: Path, variable: str, surveys: list[EstimatedSurvey], survey_totals: SurveyTotals
) -> Iterator[Path]:
    problems = [
        ([variable, "domain"], _source_labels(survey_totals), survey_totals.estimates, survey_totals.model_covariance)
    ]
    for survey in surveys:
        for stratum in survey.source.estimate.strata:
            names = [variable, survey.plan.name, stratum_name(survey, stratum.number)]
            problems.append(
                (names, element_labels(survey, stratum)[0], stratum.solution.initial, stratum.solution.covariance)
            )
    folder.mkdir(parents=True, exist_ok=True)
    for names, labels, initial, covariance in problems:
        stem = "-".join(re.sub(r"[^\w.]", lambda match: f"%{ord(match[0]):02X}", name) for name in names)
        elements = pd.DataFrame({"element": labels})
        for kind, table in (
            ("theta0", pd.DataFrame({"estimate": initial})),
            ("v0", pd.DataFrame(covariance, columns=labels)),
        ):
            write_csv(elements.join(table), folder / f"{stem}-{kind}.csv")
            yield folder / f"{stem}-{kind}.csv"
