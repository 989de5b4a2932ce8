"""The part of an explanation that is computed again from the snapshot: strata, sources and level. It names no unit."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import Floats, deviations, divide
from estimation.core.period import Period, overlapping
from estimation.core.restriction import chi_square_tail
from estimation.reconcile.history import LevelHistory, SeriesPast
from estimation.reconcile.surveys import DomainAlignment, StackedTotals, align_domain
from estimation.survey.gaps import CutOff
from estimation.survey.stratum import StratumEstimate
from estimation.survey.take_all import SOURCES, Prediction
from schemas.keys import SeriesKey
from sql.store.vintages import Vintage
from tasks.estimate.aligned import member_of, stack
from tasks.estimate.histories import histories_at
from tasks.estimate.panels import split_by_domain
from tasks.estimate.surveys import EstimatedSurvey, estimate_surveys
from tasks.outputs.files import write_csv
from tasks.outputs.rendering import number
from tasks.outputs.replay import recorded_inputs, recorded_plan
from tasks.versions import PRODUCT_VERSION, has_todays_method

MEAN_KINDS = ("continuing", "continuing", "overlap", "overlap")
MOVERS = (
    "Units enter or leave this stratum, so the gain allows for their sizes, and a link that they affect is met in part."
)


def explain_steps(
    connection: sa.Connection,
    folder: Path,
    vintage: Vintage,
    domain: str,
    period: Period,
    variable: str | None,
    output: Path | None,
) -> Iterator[str]:
    """The paragraphs on each step of a lowest-level domain's estimation. θ₀ and V₀ are written to `output`."""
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
            history = histories.get(SeriesKey(domain, name), LevelHistory())
            member = member_of(plan, stack(plan, estimated, name), _all_as_published(history), vintage.last_month + 1)
            survey_totals = member.sources
            assert survey_totals is not None
            alignment = align_domain(survey_totals, (*member.between_sources, *member.own_restrictions))
            for survey in surveys:
                yield from _explain_strata(name, survey, period)
            yield from _explain_sources(name, survey_totals, alignment, period)
            yield from _explain_level(name, history, period)
            if output:
                yield "Wrote " + ", ".join(str(path) for path in _write_moments(output, name, surveys, survey_totals))
    if vintage.base:
        yield "Open totals are then shifted to join the final ones, before any factor is applied."


def _all_as_published(history: LevelHistory) -> SeriesPast:
    """A past in which every period is final, so that a partial survey gets the factors that the vintage gave it."""
    final = {period: 0.0 for frame in history.partial_frames for period, _ in frame.factors}
    return SeriesPast(final=final, history=history)


def _explain_strata(variable: str, survey: EstimatedSurvey, period: Period) -> Iterator[str]:
    """How each stratum of a survey came by its total."""
    estimate, periods = survey.source.estimate, survey.plan.periods
    concerned = np.flatnonzero(overlapping(periods, (period,))).tolist()
    predictions = estimate.predictions if survey.plan.method.growth_links else {}

    def title(stratum: int) -> str:
        return f"{variable}, survey {survey.plan.name}, stratum {_stratum_name(survey, stratum)}"

    if survey.not_asked:
        yield (
            f"{variable}, survey {survey.plan.name}: the totals leave out these strata, which "
            f"were not asked for it: {', '.join(survey.not_asked)}."
        )
    for stratum in estimate.strata:
        if stratum.number not in predictions:
            yield from _explain_links(title(stratum.number), survey, stratum, period)
    for stratum_number, prediction in predictions.items():
        rows = pd.DataFrame([row for index in concerned for row in _prediction_rows(prediction, periods, index)])
        yield section(f"{title(stratum_number)}: take-all, so each absent unit is predicted at its own size", rows)
    for cut_off in estimate.cut_offs:
        rows = pd.DataFrame([row for index in concerned for row in _cut_off_rows(cut_off, survey, index)])
        if len(rows):
            yield section(f"{title(cut_off.number)}: no respondents, so it is predicted from the auxiliary", rows)
    for index in concerned:
        if estimate.suspect_excess is not None and estimate.suspect_excess[index]:
            yield (
                f"{variable}, survey {survey.plan.name}: the strata above have usual values in the place of those that "
                f"are hundreds of times off. As given, these add {number(estimate.suspect_excess[index])} to "
                f"{periods[index]}, and nothing to any other period."
            )


def _stratum_name(survey: EstimatedSurvey, stratum: int) -> str:
    names = survey.stratum_names
    return names[stratum] if stratum < len(names) and names[stratum] else "surprise"


def _element_labels(survey: EstimatedSurvey, stratum: StratumEstimate) -> tuple[list[str], list[list[Period]]]:
    """For each element of the stratum's θ₀, its name and the periods that it concerns."""
    periods = [survey.plan.periods[index] for index in stratum.means.periods]
    labels, concerns = [f"mean {period}" for period in periods], [[period] for period in periods]
    for columns in stratum.means.columns:
        link = [periods[columns[0]], periods[columns[1]]]
        for kind, column in zip(MEAN_KINDS, columns, strict=True):
            labels[column], concerns[column] = f"{kind} mean {periods[column]} in link {link[0]} to {link[1]}", link
    sources = stratum.solution.sources
    names = [labels[j] if j >= 0 else "overlap ratio {} to {}".format(*concerns[-j]) for j in sources]
    return names, [concerns[abs(j)] for j in sources]


def _touches(concerns: list[list[Period]], period: Period) -> list[bool]:
    return [bool(overlapping(tuple(some), (period,)).any()) for some in concerns]


def _explain_links(title: str, survey: EstimatedSurvey, stratum: StratumEstimate, period: Period) -> Iterator[str]:
    solution, (labels, concerns) = stratum.solution, _element_labels(survey, stratum)
    moves = _movement(labels, solution.initial, deviations(solution.covariance), solution.aligned)
    yield section(
        f"{title}: θ₀ has {len(labels)} elements; those that concern {period}", moves.loc[_touches(concerns, period)]
    )
    links = [[survey.plan.periods[t] for t in stratum.means.periods[columns[:2]]] for columns in solution.columns]
    errors = _restriction_errors([f"growth link {base} to {current}" for base, current in links], solution.errors)
    test = _chi_square_test(solution.chi_square, solution.degrees_of_freedom)
    yield section(f"Growth links ({len(links)} in all): {test}", errors.loc[_touches(links, period)])
    if links and stratum.has_movers:
        yield MOVERS
    if unusual := [str(survey.plan.periods[index]) for index in np.flatnonzero(stratum.unusual)]:
        yield f"Unusual in this stratum, and so given a variance of their own: {', '.join(unusual)}."


def _prediction_rows(prediction: Prediction, periods: tuple[Period, ...], index: int) -> Iterator[dict[str, object]]:
    def row(part: str, amount: float, units: float = np.nan, std_error: float = np.nan) -> dict[str, object]:
        return {"period": str(periods[index]), "part": part, "absent": units, "amount": amount, "std_error": std_error}

    yield row("answers", prediction.reported[index])
    for source, units, amount in zip(SOURCES, prediction.absent[:, index], prediction.predicted[:, index], strict=True):
        if units:
            yield row(f"predicted from {source}", amount, units)
    yield row(
        "total", prediction.totals[index], prediction.absent[:, index].sum(), deviations(prediction.covariance)[index]
    )


def _cut_off_rows(cut_off: CutOff, survey: EstimatedSurvey, index: int) -> Iterator[dict[str, object]]:
    for donor, shares in cut_off.shares.items():
        if shares[index]:
            yield {
                "period": str(survey.plan.periods[index]),
                "follows_stratum": _stratum_name(survey, donor),
                "ratio_of_auxiliaries": shares[index],
                "total": cut_off.totals[index],
                "assumed_std_error": deviations(cut_off.covariance)[index],
            }


def _source_labels(survey_totals: StackedTotals) -> list[str]:
    return [f"{survey} {period}" for survey, period in zip(survey_totals.surveys, survey_totals.periods, strict=True)]


def _explain_sources(
    variable: str, survey_totals: StackedTotals, alignment: DomainAlignment, period: Period
) -> Iterator[str]:
    """How the restriction sets moved the totals of the domain's surveys."""
    moves = _movement(
        _source_labels(survey_totals),
        survey_totals.estimate.values,
        survey_totals.estimate.std_errors,
        alignment.sources,
    )
    title = (
        f"{variable}, the domain: θ₀ holds the surveys' totals after their growth links; those that concern {period}"
    )
    yield section(title, moves.loc[overlapping(survey_totals.periods, (period,))[:, 0]])
    if not alignment.restrictions:
        yield "With one source, no further restriction applies."
        return
    errors = _restriction_errors([restriction.label for restriction in alignment.restrictions], alignment.errors)
    yield section(
        f"Restrictions between sources: {_chi_square_test(alignment.chi_square, alignment.degrees_of_freedom)}", errors
    )


def _explain_level(variable: str, history: LevelHistory, period: Period) -> Iterator[str]:
    """How the domain's totals got from the survey's scale to the published level."""
    for frame in history.partial_frames:
        raised = ", ".join(f"{factor:.4f} in {own}" for own, factor in frame.factors if own.overlaps(period))
        slower = frame.slower or "a slower survey"
        yield (
            f"The frame of {frame.frequent} lacks {frame.share:.1%} of the total of {slower}. Its totals above have "
            f"been raised towards that survey's level, by a factor of {raised or 'one'}."
        )
    if history.in_force:
        benchmarks = pd.DataFrame(
            {
                "benchmark": one.benchmark.label,
                "of": one.benchmark.owner,
                "value": one.benchmark.value,
                "std_error": one.benchmark.std_error,
                "this_domain": one.target,
                "ratio_to_survey": one.ratio,
                "smoothed_from": str(Period(one.since, 1)) if one.since else "the start",
            }
            for one in history.in_force
        )
        yield section(f"{variable}, the benchmarks in force", benchmarks)
    if levels := [level for level in history.levels if level.period.overlaps(period)]:
        factors = pd.DataFrame(
            {"period": str(level.period), "survey_total": level.survey_total, "factor": level.factor}
            for level in levels
        )
        if any(level.fixed is not None for level in levels):
            factors["set_without_factor"] = [level.fixed for level in levels]
        yield section(f"{variable}, the level: a published total is the survey's times its factor", factors)
    for benchmark in history.not_applied:
        yield f"The {benchmark.label} of {benchmark.owner} is not applied: it covers units that were not asked."
    for one in history.waiting:
        first = Period(one.reopen_from, 1)
        yield f"The {one.benchmark.label} of {one.benchmark.owner} waits for `panelalign revise --reopen {first}`."


def _write_moments(
    folder: Path, variable: str, surveys: list[EstimatedSurvey], survey_totals: StackedTotals
) -> Iterator[Path]:
    problems = [
        (
            [variable, "domain"],
            _source_labels(survey_totals),
            survey_totals.estimate.values,
            survey_totals.estimate.model_covariance,
        )
    ]
    for survey in surveys:
        for stratum in survey.source.estimate.strata:
            names = [variable, survey.plan.name, _stratum_name(survey, stratum.number)]
            problems.append(
                (names, _element_labels(survey, stratum)[0], stratum.solution.initial, stratum.solution.covariance)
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


def section(title: str, rows: pd.DataFrame) -> str:
    """A title above a table of plain text."""
    return f"{title}\n{rows.to_string(index=False, float_format=number, na_rep='–') if len(rows) else '(none)'}"


def _chi_square_test(chi_square: float, freedom: int) -> str:
    return (
        f"chi-square {chi_square:.2f} on {freedom} degrees of freedom, p = {chi_square_tail(chi_square, freedom):.3g}"
    )


def _movement(labels: list[str], initial: Floats, std_errors: Floats, aligned: Floats) -> pd.DataFrame:
    moved = divide(aligned - initial, std_errors)
    columns = {
        "element": labels,
        "θ₀": initial,
        "std_error": std_errors,
        "aligned": aligned,
        "moved": aligned - initial,
    }
    return pd.DataFrame(columns | {"in_std_errors": [f"{value:+.2f}" for value in moved]})


def _restriction_errors(labels: list[str], errors: Floats) -> pd.DataFrame:
    after = np.where(np.abs(errors[1]) > 1e-9 * np.abs(errors[0]).max(initial=0), errors[1], 0)
    return pd.DataFrame({"restriction": labels, "error_before": errors[0], "error_after": after})
