"""How each stratum of a survey came by its total. It counts units, and names none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimation.core.arrays import deviations
from estimation.core.period import Period, overlapping
from estimation.survey.gaps import CutOff
from estimation.survey.stratum import StratumEstimate
from estimation.survey.take_all import SOURCES, Prediction
from tasks.estimate.surveys import EstimatedSurvey
from tasks.outputs.audit.explain_tables import chi_square_test, movement, restriction_errors, section
from tasks.outputs.rendering import number

MEAN_KINDS = ("continuing", "continuing", "overlap", "overlap")
MOVERS = (
    "Units enter or leave this stratum, so the gain allows for their sizes, and a link that they affect is met in part."
)


def explain_strata(variable: str, survey: EstimatedSurvey, period: Period) -> Iterator[str]:
    estimate, periods = survey.source.estimate, survey.plan.periods
    concerned = np.flatnonzero(overlapping(periods, (period,))).tolist()
    predictions = estimate.predictions if survey.plan.method.growth_links else {}

    def title(stratum: int) -> str:
        return f"{variable}, survey {survey.plan.name}, stratum {stratum_name(survey, stratum)}"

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


def stratum_name(survey: EstimatedSurvey, stratum: int) -> str:
    names = survey.stratum_names
    return names[stratum] if stratum < len(names) and names[stratum] else "surprise"


def element_labels(survey: EstimatedSurvey, stratum: StratumEstimate) -> tuple[list[str], list[list[Period]]]:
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
    solution, (labels, concerns) = stratum.solution, element_labels(survey, stratum)
    moves = movement(labels, solution.initial, deviations(solution.covariance), solution.aligned)
    yield section(
        f"{title}: θ₀ has {len(labels)} elements; those that concern {period}", moves.loc[_touches(concerns, period)]
    )
    links = [[survey.plan.periods[t] for t in stratum.means.periods[columns[:2]]] for columns in solution.columns]
    errors = restriction_errors([f"growth link {base} to {current}" for base, current in links], solution.errors)
    test = chi_square_test(solution.chi_square, solution.degrees_of_freedom)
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
                "follows_stratum": stratum_name(survey, donor),
                "ratio_of_auxiliaries": shares[index],
                "total": cut_off.totals[index],
                "assumed_std_error": deviations(cut_off.covariance)[index],
            }
