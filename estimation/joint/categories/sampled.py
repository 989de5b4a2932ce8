"""A sampled stratum's aligned totals, by category. A respondent counts for its category with the weights it has."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.joint.categories.errors import CategoryErrors, ChanceOfTheDraw, Shared
from estimation.joint.categories.membership import Categories, shares_of
from estimation.joint.categories.own_paths import own_paths
from estimation.joint.errors.blocks import RESPONDENTS, Block
from estimation.joint.errors.roots import rescaling
from estimation.joint.worked import WorkedSurvey
from estimation.stratum.estimate import StratumEstimate

# Respondents that stand for less than this share of a category's units in the frame cannot show its error.
LEAST_REPRESENTED = 0.5


@dataclass(frozen=True)
class DividedStratum:
    totals: Floats  # (K, T)
    is_uncertain: Booleans  # (K, T): the category has units here, and the stratum is no census
    missed: Floats  # (K, T): the assumed error where the sample has missed most of a category; it sums to zero
    errors: list[CategoryErrors]


def divide_sampled(
    survey: WorkedSurvey, estimate: StratumEstimate, remainder: list[Block], categories: Categories
) -> DividedStratum:
    index = [stratum.number for stratum in survey.fitted.strata].index(estimate.number)
    stratum, path = survey.fitted.strata[index], survey.fitted.dispersions[index].path
    totals, rows, means = survey.strata.by_stratum[stratum.number], stratum.rows, estimate.means
    members, codes = categories.sums(survey.members_of(stratum.number)), categories.codes[rows]
    weights = means.responds * divide(1, means.respondents)  # (n, J)

    def on_the_totals(values: Floats) -> Floats:
        """All of a unit's answers bear on each period's total, (n, T)."""
        effects: Floats = (weights * values[:, means.periods]) @ estimate.sensitivity.T
        return effects

    # They count for the category that it has in that period, so a change of category is exact from its first month.
    # An answer from the high season must not bear on a closed one at its full size.
    values = survey.fitted.factors[rows] * stratum.values
    seasons = np.take_along_axis(own_paths(values, stratum.responds, path, categories, rows), codes, axis=0)
    contributions = seasons * on_the_totals(divide(values, seasons)) * (np.take_along_axis(members, codes, axis=0) > 0)
    shares = shares_of(categories.sums(np.abs(values), rows), members)
    undivided = totals.aligned - contributions.sum(axis=0)

    n = stratum.respondents
    influence, spread = on_the_totals(stratum.deviations), contributions * np.sqrt(divide(n, np.maximum(n - 1, 0)))
    excess = _excess(categories.sums(spread * influence, rows), (influence**2).sum(axis=0), shares)
    keys, finite_population = survey.units[rows], _finite_population(estimate, weights, path)
    of_the_stratum = [Block(RESPONDENTS, keys, totals.influence), *remainder]
    is_uncertain = (members > 0) & (n < stratum.sizes)
    draw = ChanceOfTheDraw(
        Block(RESPONDENTS, keys, spread), codes, shares, influence, excess, finite_population, is_uncertain
    )
    mean = divide(totals.aligned, stratum.sizes)
    represented = divide(categories.sums(on_the_totals(stratum.responds * path), rows), path)
    missed = is_uncertain * np.maximum(members - represented / LEAST_REPRESENTED, 0) * mean
    return DividedStratum(
        totals=categories.sums(contributions, rows) + shares * undivided,
        is_uncertain=is_uncertain,
        missed=missed - shares * missed.sum(axis=0),
        errors=[draw, *(Shared(block, shares + excess) for block in of_the_stratum)],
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
