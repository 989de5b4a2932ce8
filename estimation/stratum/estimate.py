"""From one stratum's means to its standard and aligned totals."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Integers, divide, semidefinite
from estimation.flags import Flag, where
from estimation.method import Method
from estimation.stratum.answers import Stratum
from estimation.stratum.bias import bias_corrections
from estimation.stratum.continuing import Continuing
from estimation.stratum.growth_links import LinkSolution, solve_linear_links, solve_ratio_links
from estimation.stratum.theta0 import OVERLAP, Means, stratum_means
from estimation.stratum.totals import Totals
from estimation.stratum.v0.unit_covariance import MIN_OVERLAP, Dispersion, complete_panel_moments


@dataclass(frozen=True)
class StratumEstimate:
    number: int
    mean_periods: Integers  # the period of each of the J means
    mean_columns: Integers  # the four means of each link that has an overlap
    solution: LinkSolution
    totals: Totals
    flags: Integers  # (T,)


def estimate_stratum(
    stratum: Stratum, dispersion: Dispersion, method: Method, links: Integers, continuing: Continuing
) -> StratumEstimate:
    """Totals are 0 in periods without respondents. The stratum's share is added to `continuing`."""
    means = stratum_means(stratum, links)
    periods, sizes = len(dispersion.path), stratum.sizes * (stratum.respondents > 0)
    moments = complete_panel_moments(stratum) if method.covariance == "overlap" else None
    reference, comparison = (
        (moments[0][means.periods], moments[1]) if moments else (means.estimates, dispersion.pairwise())
    )
    continuing.add_stratum(means, comparison, reference)

    unit_covariance = means.by_mean(dispersion.pooled() if method.covariance == "pooled" else semidefinite(comparison))
    covariance = means.factors * unit_covariance
    usable = (means.respondents[means.columns[:, OVERLAP]] >= MIN_OVERLAP) & method.growth_links
    usable &= (dispersion.path[links[means.links]] > 0).all(axis=1)
    if method.covariance == "pooled":
        solution = solve_linear_links(means, covariance, means.columns[usable], dispersion.path)
    else:
        bases = means.columns[:, 0::2]
        usable &= ((means.estimates[bases] > 0) & (reference[bases] > 0)).all(axis=1)
        solution = solve_ratio_links(means, covariance, means.columns[usable], reference, method.iterate)

    flags = solution.flags | where(method.covariance == "overlap" and not moments, Flag.COVARIANCE_FALLBACK)
    if (solution.aligned[:periods] < 0).any() and min(stratum.values.min(), means.estimates[:periods].min()) >= 0:
        solution = solve_linear_links(means, covariance, means.columns[:0], dispersion.path)
        flags |= Flag.ALIGNMENT_DROPPED

    sensitivity = sizes[:, None] * solution.sensitivity
    model_covariance = sensitivity @ covariance @ sensitivity.T
    influence, explained = _influence(stratum, means, sensitivity, unit_covariance)
    aligned = sizes * solution.aligned[:periods]
    if method.bias_correction and solution.standardiser is not None:
        unsampled = 1 - stratum.respondents.sum() / stratum.sizes.sum()
        terms = unsampled * bias_corrections(means, unit_covariance, solution.standardiser, sensitivity)
        aligned = aligned + terms.sum(axis=0)
        # The correction has a sampling error of its own.
        influence = influence + np.sqrt(unsampled) * (terms - terms.mean(axis=0))
    totals = Totals(
        standard=sizes * means.estimates[:periods],
        standard_covariance=np.outer(sizes, sizes) * means.factors[:periods, :periods] * comparison,
        standard_reference=sizes * reference[:periods],
        aligned=aligned,
        model_covariance=model_covariance,
        influence=influence,
        # The paper's own moments are reported as the paper does, by (5.2).
        remainder=model_covariance - (influence.T @ influence if moments else explained),
    )
    flags = flags * (stratum.respondents > 0)
    return StratumEstimate(stratum.number, means.periods, means.columns, solution, totals, flags)


def _influence(stratum: Stratum, means: Means, sensitivity: Floats, unit_covariance: Floats) -> tuple[Floats, Floats]:
    """Each respondent's influence √α · u_i on the totals, (n, T), and what S expects of its sum of squares, (T, T).

    (5.2) trusts S, which understates the variance when a few units dominate. The reported covariance swaps the
    expected sum of squares for the observed one. The share α keeps the rest from going negative.
    """
    ever_responded = stratum.members[: len(stratum.rows)].sum(axis=0)
    share = max(1 - divide(ever_responded, stratum.sizes).max(), 0)
    n = means.respondents
    influence = (means.residuals * np.sqrt(divide(share, n * (n - 1)))) @ sensitivity.T
    weights = means.responds * divide(1, n)
    expected = share * (weights.T @ weights) * unit_covariance
    # A lone respondent has no residual, so its variance stays with S.
    lone = np.flatnonzero(n == 1)
    expected[lone, lone] = 0
    return influence, sensitivity @ expected @ sensitivity.T
