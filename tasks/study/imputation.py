"""What offices do today: forward ratio imputation, and then expansion or ratio estimation from the whole sample."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from tasks.study.expansion import sum_by_stratum
from tasks.study.simulation.sampling import Register, Sample


def impute_forward(register: Register, sample: Sample) -> Floats:
    """Each sampled unit's answered or imputed value, (units, periods), from the register's first period on.

    It is NaN out of the sample, and for a unit without a previous value in a period in which nobody answered.
    """
    completed = np.where(sample.responds, register.values, np.nan)
    for period in range(len(register.periods)):
        units = np.flatnonzero(sample.selected[:, period])
        strata, values, answered = (
            register.strata[units, period],
            completed[units, period],
            sample.responds[units, period],
        )
        imputed = _construct(strata, values, register.sizes[units, period], answered)
        if period:
            previous = completed[units, period - 1]
            matched = answered & sample.responds[units, period - 1]
            carried = previous * _matched_growth(strata, values, previous, matched)
            imputed = np.where(np.isnan(previous), imputed, carried)
        completed[units, period] = np.where(answered, values, imputed)
    return completed


def estimate_from_completed(register: Register, sample: Sample, completed: Floats) -> tuple[Floats, Floats]:
    """The expansion totals and the ratio totals, each (periods,). Imputed values count as answers."""
    exists = register.strata >= 0
    units, sampled = (sum_by_stratum(register, among) for among in (exists, sample.selected))
    size, sampled_size = (sum_by_stratum(register, among, register.sizes) for among in (exists, sample.selected))
    sampled_value = sum_by_stratum(register, sample.selected, completed)
    expansion_weights = divide(units, sampled)
    ratio_weights = np.where(sampled_size > 0, divide(size, sampled_size), expansion_weights)
    return (expansion_weights * sampled_value).sum(axis=0), (ratio_weights * sampled_value).sum(axis=0)


def _matched_growth(strata: Integers, values: Floats, previous: Floats, matched: Booleans) -> Floats:
    """For each unit, the growth factor of its stratum's matched pairs; else that of all matched pairs; else 1."""
    # A negative value could bring the base near zero, or turn the factor's sign. Zeros are real, and stay in.
    pairs = matched & (values >= 0) & (previous >= 0)
    return _first_known(
        _ratio_within(strata, values, previous, pairs),
        _ratio_within(np.zeros_like(strata), values, previous, pairs),
        np.ones(len(strata)),
    )


def _construct(strata: Integers, values: Floats, sizes: Floats, answered: Booleans) -> Floats:
    """For each unit, its size times its stratum's ratio of value to size; else the stratum's mean.

    Where the stratum has no respondent, all strata's respondents stand in.
    """
    ones, all_strata = np.ones(len(strata)), np.zeros_like(strata)
    return _first_known(
        sizes * _ratio_within(strata, values, sizes, answered),
        _ratio_within(strata, values, ones, answered),
        sizes * _ratio_within(all_strata, values, sizes, answered),
        _ratio_within(all_strata, values, ones, answered),
    )


def _ratio_within(classes: Integers, top: Floats, bottom: Floats, donors: Booleans) -> Floats:
    """For each unit, the ratio of the two sums over the donors of its class. NaN where the lower sum is zero."""
    tops, bottoms = (np.bincount(classes, np.where(donors, terms, 0)) for terms in (top, bottom))
    return divide(tops, bottoms, otherwise=np.nan)[classes]


def _first_known(best: Floats, *fallbacks: Floats) -> Floats:
    for fallback in fallbacks:
        best = np.where(np.isnan(best), fallback, best)
    return best
