"""Strata without respondents, and samples without visible variance."""

from dataclasses import replace

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, deviations, divide
from estimation.flags import Flag, where
from estimation.stratum.answers import Stratum
from estimation.stratum.totals import Totals
from estimation.stratum.v0.unit_covariance import Dispersion

# A standard error this small a share of its total is rounding error.
NEGLIGIBLE = 1e-9


def carry(totals: Totals, stratum: Stratum, dispersion: Dispersion, sizes: Floats, paths: Floats) -> Totals:
    """Fill periods without respondents from the stratum's nearest mean, moved along the other strata's paths.

    `sizes` and `paths`, (H, T), are those of all strata. The filled mean is as uncertain as one response.
    """
    answered = np.flatnonzero(stratum.respondents > 0)
    missing = np.flatnonzero((stratum.respondents == 0) & (stratum.sizes > 0))
    nearest = answered[np.abs(missing[:, None] - answered).argmin(axis=1)]
    # Only the strata with a path at both ends can tell the trend.
    weights = sizes[:, nearest] * (paths[:, nearest] > 0) * (paths[:, missing] > 0)
    level_then, level_now = (weights * paths[:, nearest]).sum(axis=0), (weights * paths[:, missing]).sum(axis=0)
    trend = divide(level_now, level_then, otherwise=1)
    fill = np.eye(len(dispersion.path))
    fill[missing, nearest] = trend * stratum.sizes[missing] / stratum.sizes[nearest]
    expected_totals = stratum.sizes[missing] * trend * dispersion.path[nearest]
    variance = np.zeros(len(fill))
    variance[missing] = dispersion.relative_variance * expected_totals**2
    return totals.mapped(fill).with_extra_variance(variance)


def collapse(totals: Totals, strata: list[Stratum], unanswered: Floats) -> Totals:
    """Give the `unanswered` units, (T,), whose strata never responded, the mean of the rest of the domain.

    That mean is as uncertain as the size of one unit picked from the whole domain.
    """
    covered = sum(stratum.sizes for stratum in strata) - unanswered
    squares = sum(s.sizes * divide((s.values**2).sum(axis=0), s.respondents) for s in strata)
    answered = sum(stratum.sizes * (stratum.respondents > 0) for stratum in strata)
    widened = totals.mapped(np.diag(1 + divide(unanswered, covered)))
    return widened.with_extra_variance(unanswered**2 * divide(squares, answered))


def assume_variance(totals: Totals, sampled: Booleans, respondents: Integers) -> tuple[Totals, Integers]:
    """Keep a sample from claiming certainty because its respondents happen to agree.

    Where a total shows no variance, suppose that one more respondent would have differed by the whole mean. Where
    two totals are perfectly correlated, and their growth has no variance, weaken all correlations in like measure.
    """
    size = np.abs(totals.standard)
    level = np.where(size > 0, size, size.mean())
    silent = sampled & (deviations(totals.standard_covariance) <= NEGLIGIBLE * size)
    totals = totals.with_extra_variance(silent * (level / (respondents + 1)) ** 2)
    flags = where(silent & (level > 0), Flag.ASSUMED_VARIANCE)
    covariance = totals.covariance
    locked = _locked(totals.standard_covariance) | _locked(covariance)
    if locked.any():
        weakening = np.outer(locked, locked) * (1 - np.eye(len(size))) / (respondents.max() + 1)
        totals = replace(
            totals,
            standard_covariance=totals.standard_covariance * (1 - weakening),
            remainder=totals.remainder - covariance * weakening,
        )
    return totals, flags | where(locked, Flag.ASSUMED_VARIANCE)


def _locked(covariance: Floats) -> Booleans:
    deviation = deviations(covariance)
    correlation = divide(covariance, np.outer(deviation, deviation)) - np.eye(len(covariance))
    return np.asarray((correlation > 1 - 1e-12).any(axis=0))
