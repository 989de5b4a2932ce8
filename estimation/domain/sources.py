"""The totals of all surveys of one domain, stacked into one θ₀."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, semidefinite
from estimation.domain.widest import Coverage, Part, gives_way
from estimation.flags import Flag, has
from estimation.period import Kind, Period, follow_from, middles_of, overlapping
from estimation.stratum.assumed_errors import lasting_correlation
from estimation.survey.estimate import SurveyEstimate
from estimation.survey.not_asked import LeftOut


@dataclass(frozen=True)
class SurveySource:
    name: str
    periods: tuple[Period, ...]  # (T,)
    surveyed: Booleans  # (T,): the survey has responses for the period, in this domain or another
    units: Integers  # (n,): the business of each respondent row, numbered alike in every survey
    estimate: SurveyEstimate
    coverage: Coverage | None = None  # None if it asks every stratum

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        return self.coverage.left_out if self.coverage else ((),) * len(self.periods)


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
    # By survey and period, for the totals that are flagged `not_asked`.
    left_out: Mapping[tuple[str, Period], LeftOut] = field(default_factory=dict)
    raising: Floats | None = None  # the derivative of the estimates to those before a partial frame was raised, (p, p)

    @property
    def sensitivity(self) -> Floats:
        return np.eye(len(self.periods)) if self.raising is None else self.raising

    def left_out_by(self, survey: str) -> dict[Period, LeftOut]:
        return {period: labels for (name, period), labels in self.left_out.items() if name == survey}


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
    estimates = np.concatenate([source.estimate.totals.aligned for source in sources])
    parts = [Part(source.coverage, surveys == source.name) for source in sources if source.coverage]
    is_superseded |= gives_way(parts, periods, estimates, populated & lacks_a_stratum & ~is_superseded, kind)
    left_out = [labels for source in sources for labels in source.left_out]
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
        estimates=estimates[kept],
        model_covariance=model[np.ix_(kept, kept)],
        covariance=semidefinite(reported[np.ix_(kept, kept)]),
        flags=flags[kept],
        kind=kind,
        left_out={(str(surveys[index]), periods[index]): left_out[index] for index in kept if left_out[index]},
    )


def _out_of_scope(surveys: np.ndarray, periods: tuple[Period, ...], populated: Booleans) -> Booleans:
    """An empty frame means a total of zero, unless another survey sees a population where this one sees none."""
    shares_months, same_survey = overlapping(periods, periods), surveys[:, None] == surveys
    sees_population = (same_survey & populated) @ shares_months
    out_of_scope: Booleans = ~populated & (shares_months & populated & ~sees_population).any(axis=1)
    return out_of_scope
