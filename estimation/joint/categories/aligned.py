"""A survey's aligned totals by category, which add up to them."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.flags import Flag, where
from estimation.joint.categories.errors import CategoryErrors, Owned, Shared
from estimation.joint.categories.membership import Categories, shares_of
from estimation.joint.categories.sampled import divide_sampled
from estimation.joint.errors.blocks import Block, SurveyErrors
from estimation.joint.worked import WorkedSurvey
from estimation.survey.estimate import LARGE_SHARE

# A category has these flags by its own units, and all others from its domain.
OWN_FLAGS = int(Flag.CENSUS | Flag.NO_POPULATION | Flag.LARGE_UNIT_ABSENT | Flag.ZERO_STRATUM)
EMPTY = int(Flag.CENSUS | Flag.NO_POPULATION)


@dataclass(frozen=True)
class DividedSurvey:
    """All arrays are (K, T)."""

    totals: Floats
    unanswered: Floats  # the shares in the strata that have no respondent in the period
    missed: Floats  # an assumed error, for units that the sample has missed
    respondents: Floats
    flags: Integers  # its `OWN_FLAGS`
    errors: list[CategoryErrors]

    def blocks_of(self, category: int) -> list[Block]:
        return [error.of(category) for error in self.errors]


def divide_survey(survey: WorkedSurvey, errors: SurveyErrors, categories: Categories) -> DividedSurvey:
    panel, shape = survey.fitted.panel, (categories.count, len(survey.periods))
    by_stratum: dict[int, Floats] = {}
    own_errors: list[CategoryErrors] = [Owned(block, categories.codes[block.owners]) for block in errors.of_units]
    is_uncertain, largest_absent, missed = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)

    for estimate in survey.strata.estimates:
        if estimate.number not in survey.predictions:
            divided = divide_sampled(survey, estimate, errors.remainders[estimate.number], categories)
            by_stratum[estimate.number] = divided.totals
            is_uncertain |= divided.is_uncertain
            missed += divided.missed
            own_errors += divided.errors
    for number, prediction in survey.predictions.items():
        absent, answers = prediction.absent_units, np.nan_to_num(panel.values)
        rows = survey.strata.take_all_rows[number][absent.rows]
        reported = categories.sums(answers * survey.members_of(number)[: len(answers)])
        predicted, gaps = categories.sums(absent.values, rows), categories.sums(absent.gaps, rows)
        by_stratum[number] = reported + predicted
        is_uncertain |= gaps > 0
        own_errors += [Shared(block, shares_of(predicted, gaps)) for block in errors.remainders[number]]
        largest_absent = np.maximum(largest_absent, categories.largest(absent.values, rows))

    suspect = categories.sums(survey.fit.suspect_excess * survey.method.growth_links)
    measured = sum(by_stratum.values(), start=suspect)
    assumed, assumed_units = _assumed(survey, categories, measured.sum(axis=0))
    is_uncertain |= assumed_units > 0
    totals = measured + assumed
    own_errors.append(Shared(errors.assumed, shares_of(assumed, totals * is_uncertain, is_uncertain * 1.0)))

    respondents = {stratum.number: stratum.respondents for stratum in survey.fitted.strata}
    unanswered = sum((own * (respondents[number] == 0) for number, own in by_stratum.items()), start=assumed)
    unanswered_units = sum(
        categories.sums(survey.members_of(number) & (own == 0)) for number, own in respondents.items()
    )
    unanswered = shares_of(unanswered, np.zeros(shape) + unanswered_units)
    flags = where(~is_uncertain, Flag.CENSUS) | where(categories.sums(panel.strata >= 0) == 0, Flag.NO_POPULATION)
    flags |= where(largest_absent > LARGE_SHARE * np.abs(totals), Flag.LARGE_UNIT_ABSENT)
    return DividedSurvey(totals, unanswered, missed, categories.sums(panel.responds), flags, own_errors)


def _assumed(survey: WorkedSurvey, categories: Categories, measured: Floats) -> tuple[Floats, Floats]:
    """The totals of the strata that never answered, and their units.

    One that is predicted from the auxiliary is divided by that, and any other by its numbers of units.
    """
    auxiliary, shape = survey.fitted.panel.auxiliary, (categories.count, len(survey.periods))
    totals, units, left_over = np.zeros((3, *shape))
    for cut_off in survey.strata.cut_offs:
        members = survey.members_of(cut_off.number)
        counts = categories.sums(members)
        if auxiliary is not None and cut_off.predicted.any():
            totals += cut_off.totals * shares_of(categories.sums(_sizes(auxiliary[..., 0], members)), counts)
        units += counts
        left_over += counts * ~cut_off.predicted
    return totals + (survey.totals.aligned - measured - totals.sum(axis=0)) * shares_of(left_over), units


def _sizes(auxiliary: Floats, members: Booleans) -> Floats:
    """A unit without an auxiliary counts as the mean."""
    known = members & ~np.isnan(auxiliary)
    means = divide(np.where(known, auxiliary, 0).sum(axis=0), known.sum(axis=0))
    return np.where(known, auxiliary, members * means)
