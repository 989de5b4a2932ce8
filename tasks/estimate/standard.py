"""A survey's standard totals on its calendar. The open ones stay the textbook ones, and are not shifted."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Floats, Integers
from estimation.core.period import Calendar, Period
from estimation.reconcile.final_figures import extend, with_final_coverage
from estimation.reconcile.series import Series, build_series
from estimation.reconcile.surveys import ElementaryTotals
from tasks.estimate.surveys import EstimatedSurvey


@dataclass(frozen=True)
class StandardSeries:
    series: Series
    calendar: Calendar
    estimated: ElementaryTotals
    sensitivity: Floats  # of the calendar's totals to the estimated ones, (P, A)

    def on_periods(self, periods: tuple[Period, ...]) -> tuple[Floats, Floats]:
        """That sensitivity, and the covariance, for these periods. One that has no estimate gets zeros."""
        picks = np.array([[own == period for period in periods] for own in self.estimated.periods], float)
        picks = picks.reshape(len(self.estimated.periods), len(periods))
        return self.sensitivity @ picks, picks.T @ self.estimated.covariance @ picks


def standard_series(
    survey: EstimatedSurvey,
    totals: Floats,
    covariance: Floats,
    reference: Floats,
    flags: Integers,
    final: Mapping[Period, float],
    not_asked: Container[Period] | None = None,
) -> StandardSeries:
    """The arrays have the survey's T periods. `not_asked` are the final totals that lack a stratum, if known."""
    calendar, kept = survey.plan.calendar, np.flatnonzero(survey.plan.surveyed & survey.source.estimate.defined)
    estimated = ElementaryTotals(
        periods=tuple(survey.plan.periods[index] for index in kept),
        totals=totals[kept],
        covariance=covariance[np.ix_(kept, kept)],
        model_covariance=covariance[np.ix_(kept, kept)],
        flags=flags[kept],
        binding=np.zeros((0, len(kept))),
        sensitivity=np.eye(len(kept)),
    )
    elementary = extend(estimated, final, calendar.kind)
    if not_asked is not None:
        elementary = with_final_coverage(elementary, final, not_asked)
    reference = np.concatenate([reference[kept], elementary.totals[len(kept) :]])
    series = build_series(elementary, elementary.totals, calendar, survey.plan.surveyed_periods, final, reference)
    return StandardSeries(series, calendar, estimated, calendar.weights_of(elementary.periods) @ elementary.sensitivity)
