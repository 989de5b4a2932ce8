"""A stratum or a panel as it would be if one silent unit answered in the newest period."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.stratum.answers import Stratum
from estimation.survey.chasing.newest import NEWEST
from estimation.survey.panel import Panel


def stratum_with_answer(stratum: Stratum, path: Floats, panel: Panel, row: int) -> Stratum:
    """`row` is the unit's in the panel. It keeps the distance from the stratum's mean that it last had."""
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
