"""The totals of all surveys of one domain, stacked into one θ₀."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, semidefinite
from estimation.flags import Flag, has
from estimation.period import Kind, Period, follow_from, middles_of, overlapping
from estimation.stratum.assumed_errors import lasting_correlation
from estimation.survey.estimate import SurveyEstimate


@dataclass(frozen=True)
class SurveySource:
    name: str
    periods: tuple[Period, ...]  # (T,)
    surveyed: Booleans  # (T,): the survey has responses for the period, in this domain or another
    units: Integers  # (n,): the business of each respondent row, numbered alike in every survey
    estimate: SurveyEstimate


@dataclass(frozen=True)
class SurveyTotals:
    """The p totals of a domain's surveys, each after its own growth links."""

    surveys: tuple[str, ...]
    periods: tuple[Period, ...]
    estimates: Floats
    model_covariance: Floats  # each survey's (5.2), as if the surveys were independent
    covariance: Floats  # as reported, with the covariance that shared respondents bring
    flags: Integers
    kind: Kind = "flow"


def stack_surveys(sources: list[SurveySource], kind: Kind = "flow") -> SurveyTotals:
    surveys = np.repeat([source.name for source in sources], [len(source.periods) for source in sources])
    periods = tuple(period for source in sources for period in source.periods)
    flags = np.concatenate([source.estimate.flags for source in sources])
    usable = np.concatenate([source.surveyed & source.estimate.defined for source in sources])
    populated = usable & ~has(flags, Flag.NO_POPULATION)
    # A total that lacks a stratum is of no use where other surveys give the whole, and would only drag it down.
    lacks_a_stratum = has(flags, Flag.NOT_ASKED)
    whole_is_known = follow_from(tuple(compress(periods, populated & ~lacks_a_stratum)), periods, kind)
    is_superseded = lacks_a_stratum & whole_is_known
    kept = np.flatnonzero(usable & ~_out_of_scope(surveys, periods, populated) & ~is_superseded)

    units = np.unique(np.concatenate([source.units for source in sources]))
    influence = np.zeros((len(units), len(periods)))
    model, remainder = np.zeros((2, len(periods), len(periods)))
    assumed_errors = np.zeros(len(periods))
    for source in sources:
        columns, totals = np.flatnonzero(surveys == source.name), source.estimate.totals
        influence[np.ix_(np.searchsorted(units, source.units), columns)] = totals.influence
        model[np.ix_(columns, columns)] = totals.model_covariance
        remainder[np.ix_(columns, columns)] = totals.remainder
        if source.estimate.assumed_errors is not None:
            assumed_errors[columns] = source.estimate.assumed_errors
    # A second survey that predicts from the same register repeats the error, and does not check it.
    middles = middles_of(periods)
    shared_errors = np.outer(assumed_errors, assumed_errors) * lasting_correlation(np.abs(middles[:, None] - middles))
    reported = influence.T @ influence + remainder + shared_errors * (surveys[:, None] != surveys)
    return SurveyTotals(
        surveys=tuple(surveys[kept].tolist()),
        periods=tuple(periods[index] for index in kept),
        estimates=np.concatenate([source.estimate.totals.aligned for source in sources])[kept],
        model_covariance=model[np.ix_(kept, kept)],
        covariance=semidefinite(reported[np.ix_(kept, kept)]),
        flags=flags[kept],
        kind=kind,
    )


def _out_of_scope(surveys: np.ndarray, periods: tuple[Period, ...], populated: Booleans) -> Booleans:
    """An empty frame means a total of zero, unless another survey sees a population where this one sees none."""
    shares_months, same_survey = overlapping(periods, periods), surveys[:, None] == surveys
    sees_population = (same_survey & populated) @ shares_months
    out_of_scope: Booleans = ~populated & (shares_months & populated & ~sees_population).any(axis=1)
    return out_of_scope
