"""A survey's aligned totals and their errors, divided among the categories of a breakdown."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, rescaling
from estimation.core.coverage import Basis
from estimation.core.estimate import RESPONDENTS
from estimation.core.flags import Flag, where, without
from estimation.survey.estimate import LARGE_SHARE
from estimation.survey.stratum import StratumEstimate
from estimation.tables.errors import Block, SurveyErrors, WorkedSurvey

# Respondents that stand for less than this share of a category's units in the frame cannot show its error.
LEAST_REPRESENTED = 0.5
# A category follows its stratum's path until it lies this many times above or below it.
OWN_PATH_FACTOR = 1.5
MIN_RESPONDENTS = 3
ROUNDS = 3


@dataclass(frozen=True)
class Categories:
    """Which unit is in which category when."""

    count: int  # K
    codes: Integers  # (k, T): from 0; a unit that is not in the population has its nearest

    @classmethod
    def of(cls, codes: Integers, count: int) -> "Categories":
        """The categories of units whose `codes` are −1 while they are not in the population."""
        periods = np.arange(codes.shape[1])
        last_known = np.maximum.accumulate(np.where(codes >= 0, periods, -1), axis=1)
        nearest = np.where(last_known >= 0, last_known, (codes >= 0).argmax(axis=1)[:, None])
        return cls(count, np.maximum(np.take_along_axis(codes, nearest, axis=1), 0))

    def sums(self, amounts: Floats | Booleans, rows: Integers | None = None) -> Floats:
        """Each category's sum, (K, T). The amounts are of the units in `rows`, or else of the first so many."""
        codes = self.codes[: len(amounts)] if rows is None else self.codes[rows]
        periods = codes.shape[1]
        cells = codes.astype(np.int64) * periods + np.arange(periods)
        sums = np.bincount(cells.ravel(), amounts.ravel(), self.count * periods)
        return sums.reshape(self.count, periods).astype(float)

    def largest(self, amounts: Floats, rows: Integers) -> Floats:
        """Each category's largest amount, without its sign, (K, T)."""
        largest = np.zeros((self.count, self.codes.shape[1]))
        np.maximum.at(largest, (self.codes[rows], np.arange(largest.shape[1])), np.abs(amounts))
        return largest


def shares_of(*sizes: Floats) -> Floats:
    """Each category's share, (K, T), in the first of these `sizes` that is not all zero in the period."""
    shares = np.zeros(sizes[0].shape)
    for size in reversed(sizes):
        shares = np.where(size.any(axis=0), divide(np.abs(size), np.abs(size).sum(axis=0)), shares)
    return shares


@dataclass(frozen=True)
class SplitError:
    """A block of which each category has a share."""

    block: Block
    shares: Floats  # (K, T)

    def of(self, category: int) -> Block:
        return replace(self.block, loadings=self.block.loadings * self.shares[category])


@dataclass(frozen=True)
class UnitError:
    """A block in which each source is one unit's, and so its category's."""

    block: Block
    codes: Integers  # (m, T)

    def of(self, category: int) -> Block:
        return replace(self.block, loadings=self.block.loadings * (self.codes == category))


@dataclass(frozen=True)
class ShareError:
    """The sampling error of the categories' shares of a stratum. Over the categories, it sums to zero."""

    block: Block  # what each respondent contributes to the stratum's totals, (n, T)
    codes: Integers  # (n, T)
    shares: Floats  # (K, T)
    influence: Floats  # on the stratum's totals, (n, T)
    excess: Floats  # (K, T): how much of that influence is in these errors, and is counted with the stratum's instead
    finite_population: Floats  # (T, T): the square root of 1 − n / N, for the aligned totals
    has_members: Booleans  # (K, T)

    def of(self, category: int) -> Block:
        is_in_it = self.codes == category
        errors = (is_in_it - self.shares[category]) * self.block.loadings - self.excess[category] * self.influence
        return replace(self.block, loadings=errors @ self.finite_population.T * self.has_members[category])


CategoryErrors = SplitError | UnitError | ShareError


@dataclass(frozen=True)
class DividedSurvey:
    """A survey's aligned totals in K categories. All arrays are (K, T)."""

    totals: Floats
    unanswered: Floats  # the shares in the strata that have no respondent in the period
    missed: Floats  # an assumed error, for units that the sample has missed
    respondents: Floats
    basis: Basis  # only what a category has by its own units
    errors: list[CategoryErrors]

    def blocks_of(self, category: int) -> list[Block]:
        return [error.of(category) for error in self.errors]


def without_units(periods: int) -> Basis:
    """The basis of a category that has no units."""
    return replace(Basis.plain(periods), is_census=np.ones(periods, bool), has_no_units=np.ones(periods, bool))


def category_basis(own: Basis, whole: Basis) -> Basis:
    """A category is a census, is empty or misses a large unit by its `own` units. All else it has from its whole."""
    return replace(
        whole,
        is_census=own.is_census,
        has_no_units=own.has_no_units,
        has_zero_stratum=own.has_zero_stratum,
        remarks=without(whole.remarks, Flag.LARGE_UNIT_ABSENT) | own.remarks,
    )


def divide_survey(survey: WorkedSurvey, errors: SurveyErrors, categories: Categories) -> DividedSurvey:
    panel, shape = survey.strata.fitted.panel, (categories.count, len(survey.periods))
    by_stratum: dict[int, Floats] = {}
    own_errors: list[CategoryErrors] = [UnitError(block, categories.codes[block.owners]) for block in errors.of_units]
    is_uncertain, largest_absent, missed = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)

    for estimate in survey.strata.estimates:
        if estimate.number not in survey.strata.predictions:
            divided = _divide_sampled(survey, estimate, errors.remainders[estimate.number], categories)
            by_stratum[estimate.number] = divided.totals
            is_uncertain |= divided.is_uncertain
            missed += divided.missed
            own_errors += divided.errors
    for number, prediction in survey.strata.predictions.items():
        absent, answers = prediction.absent_units, np.nan_to_num(panel.values)
        rows = prediction.rows[absent.rows]
        reported = categories.sums(answers * survey.members_of(number)[: len(answers)])
        predicted, gaps = categories.sums(absent.values, rows), categories.sums(absent.gaps, rows)
        by_stratum[number] = reported + predicted
        is_uncertain |= gaps > 0
        own_errors += [SplitError(block, shares_of(predicted, gaps)) for block in errors.remainders[number]]
        largest_absent = np.maximum(largest_absent, categories.largest(absent.values, rows))

    suspect = categories.sums(survey.strata.suspect_excess)
    measured = sum(by_stratum.values(), start=suspect)
    assumed, assumed_units = _assumed(survey, categories, measured.sum(axis=0))
    is_uncertain |= assumed_units > 0
    totals = measured + assumed
    own_errors.append(SplitError(errors.assumed, shares_of(assumed, totals * is_uncertain, is_uncertain * 1.0)))

    respondents = {stratum.number: stratum.respondents for stratum in survey.strata.fitted.strata}
    unanswered = sum((own * (respondents[number] == 0) for number, own in by_stratum.items()), start=assumed)
    unanswered_units = sum(
        categories.sums(survey.members_of(number) & (own == 0)) for number, own in respondents.items()
    )
    unanswered = shares_of(unanswered, np.zeros(shape) + unanswered_units)
    basis = Basis.plain(shape, where(largest_absent > LARGE_SHARE * np.abs(totals), Flag.LARGE_UNIT_ABSENT))
    basis = replace(basis, is_census=~is_uncertain, has_no_units=categories.sums(panel.strata >= 0) == 0)
    return DividedSurvey(totals, unanswered, missed, categories.sums(panel.responds), basis, own_errors)


def _assumed(survey: WorkedSurvey, categories: Categories, measured: Floats) -> tuple[Floats, Floats]:
    """The totals of the strata that never answered, and their units.

    One that is predicted from the auxiliary is divided by that, and any other by its numbers of units.
    """
    auxiliary, shape = survey.strata.fitted.panel.auxiliary, (categories.count, len(survey.periods))
    totals, units, left_over = np.zeros((3, *shape))
    for cut_off in survey.estimate.cut_offs:
        members = survey.members_of(cut_off.number)
        counts = categories.sums(members)
        if auxiliary is not None and cut_off.predicted.any():
            totals += cut_off.totals * shares_of(categories.sums(_sizes(auxiliary[..., 0], members)), counts)
        units += counts
        left_over += counts * ~cut_off.predicted
    return totals + (survey.estimate.totals.aligned.values - measured - totals.sum(axis=0)) * shares_of(
        left_over
    ), units


def _sizes(auxiliary: Floats, members: Booleans) -> Floats:
    """A unit without an auxiliary counts as the mean."""
    known = members & ~np.isnan(auxiliary)
    means = divide(np.where(known, auxiliary, 0).sum(axis=0), known.sum(axis=0))
    return np.where(known, auxiliary, members * means)


@dataclass(frozen=True)
class DividedStratum:
    """A sampled stratum's aligned totals by category. A respondent counts for its own with the weights it has."""

    totals: Floats  # (K, T)
    is_uncertain: Booleans  # (K, T): the category has units here, and the stratum is no census
    missed: Floats  # (K, T): the assumed error where the sample has missed most of a category; it sums to zero
    errors: list[CategoryErrors]


def _divide_sampled(
    survey: WorkedSurvey, estimate: StratumEstimate, remainder: list[Block], categories: Categories
) -> DividedStratum:
    index = [stratum.number for stratum in survey.strata.fitted.strata].index(estimate.number)
    stratum, path = survey.strata.fitted.strata[index], survey.strata.fitted.dispersions[index].path
    totals, rows, means = survey.strata.totals[stratum.number], stratum.rows, estimate.means
    members, codes = categories.sums(survey.members_of(stratum.number)), categories.codes[rows]
    weights = means.responds * divide(1, means.respondents)  # (n, J)

    def on_the_totals(values: Floats) -> Floats:
        """All of a unit's answers bear on each period's total, (n, T)."""
        effects: Floats = (weights * values[:, means.periods]) @ estimate.sensitivity.T
        return effects

    # They count for the category that it has in that period, so a change of category is exact from its first month.
    # An answer from the high season must not bear on a closed one at its full size.
    values = survey.strata.fitted.factors[rows] * stratum.values
    seasons = np.take_along_axis(_own_paths(values, stratum.responds, path, categories, rows), codes, axis=0)
    contributions = seasons * on_the_totals(divide(values, seasons)) * (np.take_along_axis(members, codes, axis=0) > 0)
    shares = shares_of(categories.sums(np.abs(values), rows), members)
    undivided = totals.values - contributions.sum(axis=0)

    n = stratum.respondents
    influence, spread = on_the_totals(stratum.deviations), contributions * np.sqrt(divide(n, np.maximum(n - 1, 0)))
    excess = _excess(categories.sums(spread * influence, rows), (influence**2).sum(axis=0), shares)
    keys, finite_population = survey.units[rows], _finite_population(estimate, weights, path)
    of_the_stratum = [survey.respondents_block(totals), *remainder]
    is_uncertain = (members > 0) & (n < stratum.sizes)
    draw = ShareError(
        Block(RESPONDENTS, keys, spread), codes, shares, influence, excess, finite_population, is_uncertain
    )
    mean = divide(totals.values, stratum.sizes)
    represented = divide(categories.sums(on_the_totals(stratum.responds * path), rows), path)
    missed = is_uncertain * np.maximum(members - represented / LEAST_REPRESENTED, 0) * mean
    return DividedStratum(
        totals=categories.sums(contributions, rows) + shares * undivided,
        is_uncertain=is_uncertain,
        missed=missed - shares * missed.sum(axis=0),
        errors=[draw, *(SplitError(block, shares + excess) for block in of_the_stratum)],
    )


def _finite_population(estimate: StratumEstimate, weights: Floats, path: Floats) -> Floats:
    """What takes the respondents' terms to errors, (T, T). For one period alone it is √(1 − n / N).

    A unit is in a category or is not, so there its whole value varies, and not just its distance from the mean.
    """
    means, sensitivity = estimate.means, estimate.sensitivity
    unit_moments = means.by_mean(estimate.period_covariance + np.outer(path, path))
    of_the_terms = sensitivity @ (weights.T @ weights * unit_moments) @ sensitivity.T
    by_design = sensitivity @ (means.factors * unit_moments) @ sensitivity.T
    return rescaling(of_the_terms, by_design)


def _excess(products: Floats, squares: Floats, shares: Floats) -> Floats:
    """The regression of each category's error on the stratum's, beyond its share, (K, T).

    A category of large units errs with the stratum more than its share says. The periods are pooled, since a slope of
    each period's own would add its noise to the growth rates.
    """
    slopes = divide(products - shares * products.sum(axis=0), squares)
    is_present = (shares > 0) & (squares > 0)
    pooled = is_present * divide(slopes.sum(axis=1), is_present.sum(axis=1))[:, None]
    balanced: Floats = pooled - shares * pooled.sum(axis=0)
    return balanced


def _own_paths(values: Floats, responds: Booleans, path: Floats, categories: Categories, rows: Integers) -> Floats:
    """Each category's path over that of the stratum, (K, T). It is 1 unless they are far apart.

    `values`, (n, T), are those of the stratum's respondents, which are the `rows` of the panel.
    """
    sizes = divide(np.abs(values), path)
    responds = responds & (path > 0) & sizes.any(axis=1, keepdims=True)
    is_measured = categories.sums(responds, rows) >= MIN_RESPONDENTS
    answered, factors = categories.sums(sizes, rows), np.ones(is_measured.shape)
    # A unit's usual size and its category's factors each follow from the other.
    for _ in range(ROUNDS):
        of_units = responds * np.take_along_axis(factors, categories.codes[rows], axis=0)
        usual_sizes = divide(sizes.sum(axis=1), of_units.sum(axis=1))
        expected = categories.sums(responds * usual_sizes[:, None], rows)
        factors = np.where(is_measured, divide(answered, expected), 1)
    return factors / np.clip(factors, 1 / OWN_PATH_FACTOR, OWN_PATH_FACTOR)
