"""A sampled stratum's aligned totals, by category. A respondent counts for its category with the weights it has."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.joint.categories.errors import CategoryErrors, ChanceOfTheDraw, Shared
from estimation.joint.categories.membership import Categories, shares_of
from estimation.joint.errors.blocks import RESPONDENTS, Block
from estimation.joint.errors.roots import rescaling
from estimation.joint.worked import WorkedSurvey
from estimation.stratum.estimate import StratumEstimate


@dataclass(frozen=True)
class DividedStratum:
    totals: Floats  # (K, T)
    is_uncertain: Booleans  # (K, T): the category has units here, and the stratum is no census
    errors: list[CategoryErrors]


def divide_sampled(
    survey: WorkedSurvey, estimate: StratumEstimate, remainder: list[Block], categories: Categories
) -> DividedStratum:
    stratum = next(stratum for stratum in survey.fitted.strata if stratum.number == estimate.number)
    totals, rows, means = survey.strata.by_stratum[stratum.number], stratum.rows, estimate.means
    members, codes = categories.sums(survey.members_of(stratum.number)), categories.codes[rows]
    weights = means.responds * divide(1, means.respondents)  # (n, J)

    def on_the_totals(values: Floats) -> Floats:
        """All of a unit's answers bear on each period's total, (n, T)."""
        effects: Floats = (weights * values[:, means.periods]) @ estimate.sensitivity.T
        return effects

    # They count for the category that it has in that period, so a change of category is exact from its first month.
    values = survey.fitted.factors[rows] * stratum.values
    contributions = on_the_totals(values) * (np.take_along_axis(members, codes, axis=0) > 0)
    shares = shares_of(categories.sums(np.abs(values), rows), members)
    undivided = totals.aligned - contributions.sum(axis=0)

    n = stratum.respondents
    influence, spread = on_the_totals(stratum.deviations), contributions * np.sqrt(divide(n, np.maximum(n - 1, 0)))
    excess = _excess(categories.sums(spread * influence, rows), (influence**2).sum(axis=0), shares)
    expected_squares = (weights.T @ weights) * means.by_mean(estimate.period_covariance)
    finite_population = rescaling(
        estimate.sensitivity @ expected_squares @ estimate.sensitivity.T, estimate.totals.model_covariance
    )
    keys = survey.units[rows]
    of_the_stratum = [Block(RESPONDENTS, keys, totals.influence), *remainder]
    is_uncertain = (members > 0) & (n < stratum.sizes)
    draw = ChanceOfTheDraw(
        Block(RESPONDENTS, keys, spread), codes, shares, influence, excess, finite_population, is_uncertain
    )
    return DividedStratum(
        totals=categories.sums(contributions, rows) + shares * undivided,
        is_uncertain=is_uncertain,
        errors=[draw, *(Shared(block, shares + excess) for block in of_the_stratum)],
    )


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
