"""How far the variance of the newest total would fall if one non-respondent answered, and nobody else."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimation.chasing.newest import NEWEST, NewestTotal, newest_variance
from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.estimate import Estimate
from estimation.design.panel import Panel, Stratum
from estimation.survey.estimate import estimate_survey
from estimation.survey.gaps import carry
from estimation.survey.stratum import stratum_moments
from estimation.survey.take_all import predict_take_all, take_all_units


def variance_falls(newest: NewestTotal, rows: Integers) -> Floats:
    """The fall for each of these `rows` of the panel. It is infinite if the domain has no total yet."""
    falls = np.full(len(rows), np.inf)
    if not newest.is_defined:
        return falls
    numbers = newest.panel.strata[rows, NEWEST]
    for number in np.unique(numbers).tolist():
        falls[numbers == number] = _in_stratum(newest, number, rows[numbers == number])
    # The gain allows for movers as well as for variance, so one more answer can raise the latter a little.
    return falls.clip(0, newest.variance)


def _in_stratum(newest: NewestTotal, number: int, rows: Integers) -> Floats:
    stratum, _ = newest.stratum(number)
    if newest.is_predicted(number):
        falls = _in_take_all_stratum(newest, number, rows)
    elif not len(stratum.rows):
        return _in_unanswered_stratum(newest, number, rows)
    elif not stratum.respondents[NEWEST]:
        falls = np.full(len(rows), _in_carried_stratum(newest, number))
    else:
        falls = _in_sampled_stratum(newest, number, rows)
    return falls * newest.raising_factor(number) ** 2


def _in_take_all_stratum(newest: NewestTotal, number: int, rows: Integers) -> Floats:
    """The unit needs no prediction any more. The others are predicted as before, so no answer has to be made up."""
    fit, panel = newest.fit, newest.fit.screened.panel
    surveyed = np.asarray(panel.responds.any(axis=0))
    units = take_all_units(panel, number, fit.evidence, fit.suspect, surveyed)
    before = newest.estimate.predictions[number].covariance[NEWEST, NEWEST]
    falls = []
    for unit in np.searchsorted(units.rows, rows):
        reported = units.reported.copy()
        reported[unit, NEWEST] = 0
        after = predict_take_all(replace(units, reported=reported), newest.method)
        falls.append(before - after.covariance[NEWEST, NEWEST] if after else 0)
    return np.array(falls)


def _in_sampled_stratum(newest: NewestTotal, number: int, rows: Integers) -> Floats:
    """Given S, (5.2) depends only on who answered when. The reported variance falls by the same share as (5.2)."""
    stratum, dispersion = newest.stratum(number)
    panel, estimated = newest.fit.screened.panel, newest.stratum_estimate(number).totals
    method = newest.method

    def model_variance(of: Stratum) -> float:
        totals = newest.strata.step(stratum_moments(of, dispersion, method, newest.estimate.links)).totals
        return float(totals.model_covariance[NEWEST, NEWEST])

    before = estimated.model_covariance[NEWEST, NEWEST]
    if method.covariance == "overlap":
        # That setting measures S on the answers themselves, so it cannot be held fixed.
        method = replace(method, covariance="pairwise")
        before = model_variance(stratum)

    histories = [_history(newest, stratum, row) for row in rows]
    one_of_each = dict(zip(histories, rows.tolist(), strict=True))
    after = {
        history: model_variance(stratum_with_answer(stratum, dispersion.path, panel, row))
        for history, row in one_of_each.items()
    }
    shares = divide(before - np.array([after[history] for history in histories]), before)
    falls: Floats = shares * estimated.covariance[NEWEST, NEWEST]
    return falls


def _history(newest: NewestTotal, stratum: Stratum, row: int) -> bytes:
    """When the unit was in the stratum, and when it answered there. Units with one history have one effect."""
    panel = newest.fit.screened.panel
    member = panel.strata[row] == stratum.number
    answered = stratum.responds[stratum.rows == row].any(axis=0)
    return np.concatenate([member, known_membership(panel, row), answered]).tobytes()


def _in_carried_stratum(newest: NewestTotal, number: int) -> float:
    """A carried mean has the error of its source, plus that of one unit. A lone answer has only the latter."""
    stratum, dispersion = newest.stratum(number)
    sizes, paths = newest.fit.screened.sizes, newest.fit.screened.paths

    def carried_variance(totals: Estimate) -> float:
        return float(carry(totals, stratum, dispersion, sizes, paths).covariance[NEWEST, NEWEST])

    before = carried_variance(newest.stratum_estimate(number).totals)
    of_one_unit = carried_variance(Estimate.exact(np.zeros(len(dispersion.path))))
    return float(before - of_one_unit * (1 - 1 / stratum.sizes[NEWEST]))


def _in_unanswered_stratum(newest: NewestTotal, number: int, rows: Integers) -> Floats:
    """A first answer changes how the stratum is estimated, so the unit is given the value now assumed for it."""
    values = _assumed_values(newest, number, rows)
    falls = np.zeros(len(rows))
    for value in np.unique(values):
        alike = values == value
        answered = panel_with_answer(newest.panel, int(rows[alike][0]), value)
        falls[alike] = newest.variance - newest_variance(estimate_survey(answered, newest.method))
    return falls


def _assumed_values(newest: NewestTotal, number: int, rows: Integers) -> Floats:
    """The mean that a stratum without any answer is given. Its take-all units differ as their auxiliaries do."""
    panel, sizes = newest.panel, newest.fit.screened.sizes[:, NEWEST]
    cut_off = next(cut_off for cut_off in newest.estimate.cut_offs if cut_off.number == number)
    if panel.auxiliary is None or not cut_off.predicted[NEWEST]:
        return np.full(len(rows), newest.total / sizes.sum())
    stratum, _ = newest.stratum(number)
    means = np.full(len(rows), cut_off.totals[NEWEST] / stratum.sizes[NEWEST])
    if number not in newest.fit.take_all:
        return means
    auxiliary = panel.auxiliary[:, NEWEST, 0]
    relative_sizes = auxiliary[rows] / np.nanmean(auxiliary[panel.strata[:, NEWEST] == number])
    values: Floats = means * np.nan_to_num(relative_sizes, nan=1)
    return values


def stratum_with_answer(stratum: Stratum, path: Floats, panel: Panel, row: int) -> Stratum:
    """The stratum once the unit in this `row` of the panel has answered, at its last distance from the mean."""
    if row not in stratum.rows:
        stratum = _with_own_row(stratum, panel, row)
    own = int(np.flatnonzero(stratum.rows == row)[0])
    # Only the ratio links look at the value, and this one leaves their ratios about as they are.
    residual = stratum.residuals[:, NEWEST].sum() / stratum.respondents[NEWEST]
    for last in np.flatnonzero(stratum.responds[own])[-1:]:
        residual += stratum.deviations[own, last] * divide(path[NEWEST], path[last])
    responds, residuals = stratum.responds.copy(), stratum.residuals.copy()
    responds[own, NEWEST], residuals[own, NEWEST] = True, residual
    return replace(stratum, responds=responds, residuals=residuals)


def known_membership(panel: Panel, row: int) -> Booleans:
    """The periods in which the unit is in its newest stratum for certain, (T,)."""
    member: Booleans = panel.strata[row] == panel.strata[row, NEWEST]
    return member if panel.guessed is None else member & ~panel.guessed[row]


def _with_own_row(stratum: Stratum, panel: Panel, row: int) -> Stratum:
    """A unit that has never answered here is only counted, among those of its membership. It becomes the first row."""
    member, respondents = panel.strata[row] == stratum.number, len(stratum.rows)
    alike = respondents + (stratum.members[respondents:] == member).all(axis=1).argmax()
    counts = stratum.counts.copy()
    counts[alike] = max(counts[alike] - 1, 0)
    return replace(
        stratum,
        rows=np.insert(stratum.rows, 0, row),
        responds=np.insert(stratum.responds, 0, False, axis=0),
        values=np.insert(stratum.values, 0, 0, axis=0),
        residuals=np.insert(stratum.residuals, 0, 0, axis=0),
        members=np.insert(stratum.members, 0, member, axis=0),
        known=np.insert(stratum.known, 0, known_membership(panel, row), axis=0),
        counts=np.insert(counts, 0, 1),
    )


def panel_with_answer(panel: Panel, row: int, value: float) -> Panel:
    if row >= len(panel.values):
        panel, row = _among_the_respondents(panel, row), len(panel.values)
    values = panel.values.copy()
    values[row, NEWEST] = value
    return replace(panel, values=values)


def _among_the_respondents(panel: Panel, row: int) -> Panel:
    """The unit changes places with the first that has no row of values, and gets an empty one."""
    first_without, order = len(panel.values), np.arange(len(panel.strata))
    order[[first_without, row]] = row, first_without

    def reordered(cells: Any) -> Any:
        return None if cells is None else cells[order]

    def extended(cells: Any, empty: float | bool) -> Any:
        return None if cells is None else np.insert(cells, first_without, empty, axis=0)

    return Panel(
        strata=reordered(panel.strata),
        values=extended(panel.values, np.nan),
        auxiliary=reordered(panel.auxiliary),
        outlier_weights=extended(panel.outlier_weights, np.nan),
        surprise=extended(panel.surprise, False),
        counts=reordered(panel.counts),
        imputed=reordered(panel.imputed),
        sampled=reordered(panel.sampled),
        guessed=reordered(panel.guessed),
        not_asked=panel.not_asked,
    )
