"""One domain's or parent's totals on the publication calendar."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, without_cancelled
from estimation.core.flags import Flag, combine, has, where, without
from estimation.core.period import LENGTHS, Calendar, Period
from estimation.core.restriction import REDUNDANT
from estimation.reconcile.surveys import ElementaryTotals

EXACT = 1e-10
ENOUGH_RESPONDENTS = 10


@dataclass(frozen=True)
class Series:
    """One domain's totals. All moments are 0 where a total is undefined, and add up over domains."""

    totals: Floats  # as published, NaN where undefined, (P,)
    free: Floats  # as estimated without regard to final figures, (P,)
    reference: Floats  # where growth is linearised, (P,)
    variances: Floats  # (P,)
    covariances: Floats  # (K,)
    flags: Integers  # (P,)
    published: Booleans  # (P,): the period has a figure, if only an empty one
    respondents: Floats  # (P,): infinite where the window does not tell

    def taken(self, periods: Integers, pairs: Integers) -> "Series":
        """On a calendar that has only these."""
        return Series(**{name: own[pairs if name == "covariances" else periods] for name, own in vars(self).items()})


@dataclass(frozen=True)
class Ties:
    """What a parent's moments differ by from the sums of its domains', where those share a benchmark."""

    variances: Floats  # (P,)
    covariances: Floats  # (K,)


def build_series(
    elementary: ElementaryTotals,
    totals: Floats,
    calendar: Calendar,
    surveyed: tuple[Period, ...],
    final: Mapping[Period, float],
    reference: Floats | None = None,
) -> Series:
    """From the elementary `totals` to publish, (A,), to the calendar's periods. The `final` totals stand.

    `elementary` holds the totals as estimated without regard to final figures. Growth is linearised at those, or at
    the `reference`.
    """
    weights = calendar.weights_of(elementary.periods)
    defined = weights.any(axis=1)
    is_final, final_totals = calendar.lay_out(final)
    uncancelled = (weights @ deviations(elementary.covariance)) ** 2
    covariance = without_cancelled(weights @ elementary.covariance @ weights.T, uncancelled)
    open_totals = np.where(defined, weights @ totals, np.nan)
    calendar_totals = np.where(is_final, final_totals, open_totals)
    is_surveyed = calendar.weights_of(surveyed).any(axis=1)
    flags = combine(elementary.flags[:, None], weights.T != 0)
    # The months of a partial frame are no census, but their sum is one if the slower survey is.
    is_exact = (covariance.diagonal() == 0) & (uncancelled > 0) & ~has(flags, Flag.BENCHMARKED)
    flags |= where(is_exact & has(flags, Flag.PARTIAL_FRAME), Flag.CENSUS)
    series = Series(
        totals=calendar_totals,
        free=weights @ elementary.totals,
        reference=weights @ (elementary.totals if reference is None else reference),
        variances=covariance.diagonal(),
        covariances=covariance[calendar.pairs[0], calendar.pairs[1]],
        flags=np.where(np.isnan(calendar_totals), Flag.NO_RESPONSE, flags),
        published=is_final | defined | is_surveyed,
        respondents=np.full(len(calendar.periods), np.inf),
    )
    return without_conflicts(series, calendar, is_final)


def with_ties(parent: Series, calendar: Calendar, ties: list[Ties]) -> Series:
    """A parent's moments, once a benchmark has made its domains' errors depend on each other."""
    if not ties:
        return parent
    variances = parent.variances + np.sum([tie.variances for tie in ties], axis=0)
    covariances = parent.covariances + np.sum([tie.covariances for tie in ties], axis=0)
    remains = variances > REDUNDANT * parent.variances
    return replace(parent, variances=variances * remains, covariances=covariances * remains[calendar.pairs].all(axis=0))


def sum_series(
    children: list[Series], calendar: Calendar, final: Mapping[Period, float], departed: Iterable[Period] = ()
) -> Series:
    """A parent, which waits for each child's figure. The children's samples are independent.

    `departed` lists the periods with a final total of a child that is no longer estimated.
    """
    totals = np.array([child.totals for child in children])
    summed = totals.sum(axis=0)
    is_final, final_totals = calendar.lay_out(final)
    flags = combine(np.array([child.flags for child in children]))
    parent_totals = np.where(is_final, final_totals, summed)
    parent = Series(
        totals=parent_totals,
        free=np.sum([child.free for child in children], axis=0),
        reference=np.sum([child.reference for child in children], axis=0),
        variances=np.sum([child.variances for child in children], axis=0),
        covariances=np.sum([child.covariances for child in children], axis=0),
        flags=flags | where(np.isnan(summed) | np.isnan(parent_totals), Flag.MISSING_CHILD),
        published=is_final | np.all([child.published for child in children], axis=0),
        respondents=np.sum([child.respondents for child in children], axis=0),
    )
    misses_final = np.abs(np.nansum(totals, axis=0) - final_totals) > EXACT * np.nansum(np.abs(totals), axis=0)
    lost_a_child = np.isnan(summed) & ~np.isnan(final_totals)
    lacks_a_child, _ = calendar.lay_out(dict.fromkeys(departed, 0.0))
    parent = withhold(parent, calendar, misses_final | lost_a_child | (lacks_a_child & ~is_final), is_final)
    return without_conflicts(parent, calendar, is_final)


def keep_out_of(
    series: Series, calendar: Calendar, final: Mapping[Period, float], whole: Mapping[Period, float]
) -> Series:
    """A domain that is new to a period whose `whole` is final would no longer add up to it, and stays empty there."""
    is_final, own = calendar.lay_out(final)
    _, of_whole = calendar.lay_out(whole)
    is_new = ~np.isnan(of_whole) & np.isnan(own) & (series.free != 0)
    return withhold(series, calendar, is_new, is_final)


def without_conflicts(series: Series, calendar: Calendar, is_final: Booleans) -> Series:
    """Withhold around each total that does not follow from its months, its quarters or its semesters."""
    if not is_final.any():
        return series
    # The shortest first, so that one quarter's conflict does not take the rest of its year along.
    for length in LENGTHS[1:]:
        series = withhold(series, calendar, _conflicts(series.totals, calendar, length), is_final)
    return series


def _conflicts(totals: Floats, calendar: Calendar, length: int) -> Booleans:
    conflicts = np.zeros(len(totals), bool)
    for part_length in LENGTHS[: LENGTHS.index(length)]:
        is_part = (calendar.lengths == part_length) & ~np.isnan(totals)
        weights, parts = calendar.weights_of(tuple(compress(calendar.periods, is_part))), totals[is_part]
        differs = np.abs(weights @ parts - totals) > EXACT * weights @ np.abs(parts)
        conflicts |= weights.any(axis=1) & differs
    return np.where(calendar.lengths == length, conflicts, False)


def withhold(series: Series, calendar: Calendar, periods: Booleans, is_final: Booleans) -> Series:
    """Empty each total that holds one of the `periods`, or lies within a final one of them. Final totals stand."""
    if not periods.any():
        return series
    holds_one = calendar.contains @ periods
    lies_within_one = (periods & is_final) @ calendar.contains & ~is_final
    affected = holds_one | lies_within_one
    withheld_flags = without(series.flags, Flag.NO_RESPONSE | Flag.MISSING_CHILD) | Flag.COMPOSITION_CHANGED
    return replace(
        series,
        totals=np.where(affected & ~is_final, np.nan, series.totals),
        flags=np.where(affected, withheld_flags, series.flags),
    )


def respondents_behind(calendar: Calendar, surveys: Iterable[tuple[tuple[Period, ...], Floats | Integers]]) -> Floats:
    """Each survey comes as its periods and their respondents. The result is (P,), and infinite beyond them all.

    A longer period is as weak as the weakest of its parts, and as strong as the strongest survey that makes it up.
    """
    most = np.full(len(calendar.periods), np.nan)
    for periods, respondents in surveys:
        counts = calendar.weights_of(periods) != 0
        fewest = np.where(counts, respondents, np.inf).min(axis=1)
        most = np.fmax(most, np.where(counts.any(axis=1), fewest, np.nan))
    return np.where(np.isnan(most), np.inf, most)


def if_few_respondents(respondents: Floats | Integers, flags: Integers) -> Integers:
    return where((respondents < ENOUGH_RESPONDENTS) & ~has(flags, Flag.CENSUS), Flag.FEW_RESPONDENTS)
