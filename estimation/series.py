"""Totals on the publication calendar, and the growth rates and changes that derive from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.domain import Atoms
from estimation.flags import Flag, combine, of_comparison, where
from estimation.frozen import extend, shift_to_final
from estimation.gaps import NEGLIGIBLE
from estimation.period import Period, overlapping, sum_matrix


@dataclass(frozen=True)
class Calendar:
    """The P periods that can be published, and the K pairs of them that are compared."""

    periods: tuple[Period, ...]
    pairs: Integers  # (2, K): base period and period

    @classmethod
    def spanning(cls, first_month: int, last_month: int, lags: Mapping[int, tuple[int, ...]]) -> "Calendar":
        """`lags` maps each period length to its lags. The calendar reaches back to the window's earliest base."""
        reach = max(months * lag for months, some in lags.items() for lag in (0, *some))
        earliest = Period.containing(first_month, max(lags)).start - reach
        periods = tuple(period for months in sorted(lags) for period in Period.between(earliest, last_month, months))
        pairs = [
            (index - lag, index)
            for index, period in enumerate(periods)
            for lag in lags[period.months]
            if period.end >= first_month
        ]
        return cls(periods, np.array(pairs, np.int64).reshape(-1, 2).T)

    @cached_property
    def contains(self) -> Booleans:
        """Whether each period holds each other one, or is it, (P, P)."""
        months = np.array([period.months for period in self.periods])
        contains: Booleans = overlapping(self.periods, self.periods) & (months[:, None] >= months)
        return contains

    def lay_out(self, final: Mapping[Period, float]) -> tuple[Booleans, Floats]:
        """Which periods are final, and their totals."""
        is_final = np.array([period in final for period in self.periods])
        return is_final, np.array([final.get(period, np.nan) for period in self.periods])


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


@dataclass(frozen=True)
class Figures:
    estimates: Floats
    std_errors: Floats
    flags: Integers


def build_series(
    atoms: Atoms,
    calendar: Calendar,
    surveyed: tuple[Period, ...],
    final: Mapping[Period, float],
    reference: Floats | None = None,
) -> Series:
    """Sum the atoms to the calendar's periods, keeping the `final` totals.

    The standard estimator passes its `reference`, (A,). Its open totals stay the textbook ones, and are not shifted.
    """
    atoms = extend(atoms, final)
    if reference is not None or not final:
        totals = atoms.totals
    else:
        position = {period: index for index, period in enumerate(atoms.periods)}
        links = np.array([position.get(period, -1) for period in calendar.periods])[calendar.pairs]
        atoms, totals = shift_to_final(atoms, final, links[:, (links >= 0).all(axis=0)])
    reference = atoms.totals if reference is None else np.concatenate([reference, atoms.totals[len(reference) :]])
    sums = sum_matrix(atoms.periods, calendar.periods)
    defined, weights = sums.any(axis=1), sums.astype(float)
    is_final, final_totals = calendar.lay_out(final)
    covariance = weights @ atoms.covariance @ weights.T
    totals = np.where(is_final, final_totals, np.where(defined, weights @ totals, np.nan))
    return Series(
        totals=totals,
        free=weights @ atoms.totals,
        reference=weights @ reference,
        variances=covariance.diagonal(),
        covariances=covariance[calendar.pairs[0], calendar.pairs[1]],
        flags=np.where(np.isnan(totals), Flag.NO_RESPONSE, combine(atoms.flags[:, None], sums.T)),
        published=is_final | defined | sum_matrix(surveyed, calendar.periods).any(axis=1),
    )


def keep_out_of(
    series: Series, calendar: Calendar, final: Mapping[Period, float], whole: Mapping[Period, float]
) -> Series:
    """A domain that is new to a period whose `whole` is final would no longer add up to it, and stays empty there."""
    is_final, own = calendar.lay_out(final)
    is_new = ~np.isnan(calendar.lay_out(whole)[1]) & np.isnan(own) & (series.free != 0)
    return _withhold(series, calendar, is_new, keep=is_final)


def _withhold(series: Series, calendar: Calendar, periods: Booleans, keep: Booleans) -> Series:
    """Empty each total that holds one of the `periods`, since it would break a sum that is final. `keep` is exempt."""
    affected = calendar.contains @ periods
    return replace(
        series,
        totals=np.where(affected & ~keep, np.nan, series.totals),
        flags=np.where(
            affected, series.flags & ~(Flag.NO_RESPONSE | Flag.MISSING_CHILD) | Flag.COMPOSITION_CHANGED, series.flags
        ),
    )


def sum_series(children: list[Series], calendar: Calendar, final: Mapping[Period, float]) -> Series:
    """A parent, which waits for each child's figure. The children's samples are independent."""
    totals = np.array([child.totals for child in children])
    summed, (is_final, final_totals) = totals.sum(axis=0), calendar.lay_out(final)
    parent = Series(
        totals=np.where(is_final, final_totals, summed),
        free=np.sum([child.free for child in children], axis=0),
        reference=np.sum([child.reference for child in children], axis=0),
        variances=np.sum([child.variances for child in children], axis=0),
        covariances=np.sum([child.covariances for child in children], axis=0),
        flags=combine(np.array([child.flags for child in children])) | where(np.isnan(summed), Flag.MISSING_CHILD),
        published=is_final | np.all([child.published for child in children], axis=0),
    )
    differs = np.abs(np.nansum(totals, axis=0) - final_totals) > 1e-10 * np.nansum(np.abs(totals), axis=0)
    differs |= np.isnan(summed) & ~np.isnan(final_totals)
    return _withhold(parent, calendar, differs, keep=is_final)


def derive_figures(series: Series, calendar: Calendar) -> dict[str, Figures]:
    """`total` for each period; `growth` and `change` for each pair. A variance includes the square of any shift."""
    base, current = calendar.pairs
    totals, free, variances = series.totals, series.free, series.variances
    size = np.abs(totals)
    flags = of_comparison(series.flags[current], series.flags[base])

    def pair_variance(slope: Floats | float) -> Floats:
        return np.asarray(variances[current] + slope**2 * variances[base] - 2 * slope * series.covariances)

    change = totals[current] - totals[base]
    change_variance = pair_variance(1.0) + (change - (free[current] - free[base])) ** 2
    growth = divide(totals[current], totals[base] * (totals[base] > 0), otherwise=np.nan) - 1
    reference = np.where(series.reference > 0, series.reference, totals)
    slope = divide(np.where(series.reference[base] > 0, series.reference[current], totals[current]), reference[base])
    growth_shift = np.where(free[base] > 0, growth + 1 - divide(free[current], free[base]), 0)
    growth_variance = divide(pair_variance(slope), reference[base] ** 2) + growth_shift**2
    return {
        "total": finish_figures(totals, variances + (totals - free) ** 2, size, series.flags),
        "growth": finish_figures(growth, growth_variance, np.abs(growth + 1), flags | base_flags(totals[base])),
        "change": finish_figures(change, change_variance, size[current] + size[base], flags),
    }


def base_flags(bases: Floats) -> Integers:
    return where(bases == 0, Flag.ZERO_BASE) | where(bases < 0, Flag.NEGATIVE_BASE)


def finish_figures(
    estimates: Floats, variances: Floats, size: Floats | float, flags: Integers, restricted: bool = True
) -> Figures:
    """A standard error that is only rounding error becomes zero.

    That is right for a census, and for a figure that is `restricted` to an exact one. A sample that shows no
    variation, as when all its values are zero, gets no standard error at all.
    """
    std_errors = np.sqrt(np.maximum(variances, 0))
    std_errors[std_errors <= NEGLIGIBLE * size] = 0
    is_exact = (flags & Flag.CENSUS > 0) | (restricted & (flags & Flag.ZERO_STRATUM == 0))
    blind = (std_errors == 0) & ~is_exact & ~np.isnan(estimates)
    std_errors[blind | np.isnan(estimates)] = np.nan
    return Figures(estimates, std_errors, flags | where(blind, Flag.NO_VARIATION))
