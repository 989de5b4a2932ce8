"""Sums by stratum, and the standard totals without their variances, which is far quicker for large samples."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from tasks.study.simulation.sampling import Register, Sample


def sum_by_stratum(register: Register, among: Booleans, values: Floats | None = None) -> Floats:
    """Over the units `among`, (strata, periods). Without values, it counts them."""
    periods, cells = len(register.periods), np.flatnonzero(among)
    bins = register.strata.ravel()[cells] * periods + cells % periods
    terms = None if values is None else values[among]
    return np.bincount(bins, terms, register.stratum_count * periods).reshape(-1, periods).astype(float)


def expansion_totals(register: Register, samples: list[Sample]) -> list[Floats]:
    """Each sample's totals, (periods,). NaN in a period with units but no respondent."""
    units, totals = sum_by_stratum(register, register.strata >= 0), []
    for sample in samples:
        respondents = sum_by_stratum(register, sample.responds)
        means = divide(sum_by_stratum(register, sample.responds, register.values), respondents)
        total = (units * _carry_means(means, units, respondents > 0)).sum(axis=0)
        totals.append(np.where(respondents.any(axis=0) | ~units.any(axis=0), total, np.nan))
    return totals


def _carry_means(means: Floats, units: Floats, answered: Booleans) -> Floats:
    """Much as production does: a stratum without respondents takes its nearest mean, moved like the other strata's."""
    carried = means.copy()
    for stratum, period in np.argwhere((units > 0) & ~answered & answered.any(axis=1, keepdims=True)):
        known = np.flatnonzero(answered[stratum])
        nearest = known[np.abs(known - period).argmin()]
        weights = units[:, nearest] * (means[:, nearest] > 0) * (means[:, period] > 0)
        level_then, level_now = weights @ means[:, nearest], weights @ means[:, period]
        carried[stratum, period] = means[stratum, nearest] * (level_now / level_then if level_then else 1)
    return carried
