"""A domain's totals and their covariances, once a partial survey's have been raised."""

from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats
from estimation.denton import Factors, total_gain
from estimation.domain.sources import SurveyTotals
from estimation.flags import Flag, without
from estimation.level.coverage.frames import SharedPeriods
from estimation.stratum.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance


def with_raised(
    totals: SurveyTotals,
    own: Booleans,
    published: Factors,
    free: Factors,
    shared: SharedPeriods,
    least_unseen: float,
    level_variance: float,
) -> SurveyTotals:
    """The errors are those under the `free` factors, which ignore final figures, plus the distance between the two.

    `least_unseen` is a share of the total. `level_variance` is the relative one of a level from before the window.
    """
    periods, seen = tuple(compress(totals.periods, own)), totals.estimates[own]
    raised, free_totals = published.applied_to(seen), free.applied_to(seen)

    # An error of the frequent totals counts only as far as it differs within and after the slower periods.
    gain = total_gain(periods, free_totals, shared.weights)
    movement = np.eye(len(seen)) - gain @ shared.weights
    linear_map = np.eye(len(own))
    linear_map[own] = (movement * free.slopes(seen)) @ linear_map[own] + gain @ shared.picks

    # The units that are not asked depart from the others as a stratum without respondents does.
    unseen_totals = np.maximum(np.abs(free_totals - seen), least_unseen * np.abs(free_totals))
    unseen = assumed_covariance(np.sqrt(ASSUMED_RELATIVE_VARIANCE) * unseen_totals[None])
    added, distance, estimates = np.zeros((len(own), len(own))), np.zeros(len(own)), totals.estimates.copy()
    added[np.ix_(own, own)] = movement @ unseen @ movement.T + level_variance * np.outer(free_totals, free_totals)
    distance[own], estimates[own] = raised - free_totals, raised
    return replace(
        totals,
        estimates=estimates,
        covariance=linear_map @ totals.covariance @ linear_map.T + added + np.outer(distance, distance),
        model_covariance=linear_map @ totals.model_covariance @ linear_map.T + added,
        raising=linear_map @ totals.sensitivity,
        flags=np.where(own, without(totals.flags, Flag.CENSUS) | Flag.PARTIAL_FRAME, totals.flags),
    )


def having_had_its_say(totals: SurveyTotals, own: Booleans, shared: SharedPeriods) -> SurveyTotals:
    """The slower totals become those that the raised ones give, so that aligning the two surveys changes nothing."""
    linear_map: Floats = np.eye(len(own))
    linear_map[shared.picks.argmax(axis=1)] = shared.weights @ np.eye(len(own))[own]
    return replace(
        totals,
        estimates=linear_map @ totals.estimates,
        raising=linear_map @ totals.sensitivity,
        covariance=linear_map @ totals.covariance @ linear_map.T,
        model_covariance=linear_map @ totals.model_covariance @ linear_map.T,
    )
