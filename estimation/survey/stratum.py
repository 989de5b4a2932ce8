"""One stratum's θ₀ and V₀, and the steps that make totals of them: expansion, and alignment under the links."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, row_blocks, semidefinite
from estimation.core.estimate import RESPONDENTS, Estimate, Loadings
from estimation.core.flags import Flag, where
from estimation.design.panel import Stratum
from estimation.survey.growth_links import LinkSolution, bridges, history_effects, solve_linear_links, solve_ratio_links
from estimation.survey.method import Method
from estimation.survey.theta0 import CONTINUING_BASE, OVERLAP, OVERLAP_BASE, Means, stratum_means
from estimation.survey.v0 import MIN_OVERLAP, Dispersion, complete_panel_moments


@dataclass(frozen=True)
class StratumMoments:
    """θ₀ and V₀ of one stratum with respondents: what every estimator starts from."""

    stratum: Stratum
    dispersion: Dispersion
    method: Method
    links: Integers  # the survey's, and then the stratum's bridges, (L, 2)
    means: Means  # θ₀
    reference: Floats  # the means at which ratios are linearised, (J,)
    pair_covariance: Floats  # S for the estimators that compare two periods. It need only hold pair by pair
    period_covariance: Floats  # S, (T, T)
    is_of_complete_panel: bool  # S is the paper's own, from the units that always responded

    @cached_property
    def covariance(self) -> Floats:
        """V₀, (J, J)."""
        return self.means.factors * self.means.by_mean(self.period_covariance)

    @cached_property
    def sizes(self) -> Floats:
        """What takes each period's mean to its total, (T,). It is 0 in a period without answers."""
        return self.stratum.sizes * (self.stratum.respondents > 0)


@dataclass(frozen=True)
class StratumEstimate:
    """A stratum's totals, with the steps that led to them from θ₀."""

    number: int
    solution: LinkSolution
    totals: Estimate  # (T,)
    remarks: Integers  # (T,)
    has_movers: bool  # B is not zero
    unusual: Booleans  # (T,)
    means: Means
    sensitivity: Floats  # L: of the totals to the means, (T, J)
    period_covariance: Floats  # S, (T, T)


def stratum_moments(stratum: Stratum, dispersion: Dispersion, method: Method, links: Integers) -> StratumMoments:
    """θ₀ and V₀ for the survey's `links`, (L, 2)."""
    links = np.concatenate([links, bridges(links, dispersion)])
    means = stratum_means(stratum, links)
    complete_panel = complete_panel_moments(stratum) if method.covariance == "overlap" else None
    if complete_panel:
        reference, pair_covariance = complete_panel.means[means.periods], complete_panel.covariance
    else:
        reference, pair_covariance = means.estimates, dispersion.pairwise()
    period_covariance = dispersion.pooled() if method.covariance == "pooled" else semidefinite(pair_covariance)
    return StratumMoments(
        stratum, dispersion, method, links, means, reference, pair_covariance, period_covariance, bool(complete_panel)
    )


def expand(moments: StratumMoments) -> Estimate:
    """The standard totals: each period's mean times the stratum's size. Their covariance holds pair by pair."""
    means, sizes, periods = moments.means, moments.sizes, len(moments.sizes)
    return Estimate(
        values=sizes * means.estimates[:periods],
        covariance=np.outer(sizes, sizes) * means.factors[:periods, :periods] * moments.pair_covariance,
        linearised_at=sizes * moments.reference[:periods],
    )


def under_growth_links(moments: StratumMoments) -> StratumEstimate:
    """The aligned totals, under the links that have enough overlap and something to grow from."""
    means = moments.means
    has_overlap = means.respondents[means.columns[:, OVERLAP]] >= MIN_OVERLAP
    has_level = (moments.dispersion.path[moments.links[means.links]] > 0).all(axis=1)
    return _restricted(moments, means.columns[has_overlap & has_level])


def under_no_links(moments: StratumMoments) -> StratumEstimate:
    """The standard totals, with the kind of error that later restrictions need."""
    return _restricted(moments, moments.means.columns[:0])


def _restricted(moments: StratumMoments, links: Integers) -> StratumEstimate:
    """θ₀ under the `links`, which are rows of `Means.columns`, raised to totals."""
    stratum, means, path, periods = moments.stratum, moments.means, moments.dispersion.path, len(moments.sizes)
    effects = history_effects(means, moments.dispersion)  # B
    solution = _solve(moments, effects, links)
    lacks_complete_panel = moments.method.covariance == "overlap" and not moments.is_of_complete_panel
    remarks = solution.remarks | where(lacks_complete_panel, Flag.COVARIANCE_FALLBACK)
    nothing_is_negative = stratum.values.min() >= 0 and means.estimates[:periods].min() >= 0
    if nothing_is_negative and (solution.aligned[:periods] < 0).any():
        solution = solve_linear_links(means, moments.covariance, effects, links[:0], path)
        remarks |= Flag.ALIGNMENT_DROPPED

    sensitivity = moments.sizes[:, None] * solution.sensitivity
    by_model = sensitivity @ moments.covariance @ sensitivity.T  # (5.2)
    influence, expected_squares = _influence(stratum, means, sensitivity, means.by_mean(moments.period_covariance))
    # The paper's own moments are reported as the paper does, by (5.2).
    shown = influence.T @ influence if moments.is_of_complete_panel else expected_squares
    values, shared = moments.sizes * solution.aligned[:periods], {RESPONDENTS: Loadings(stratum.rows, influence)}
    return StratumEstimate(
        number=stratum.number,
        solution=solution,
        totals=replace(Estimate.on_sources(values, by_model - shown, shared), by_model=by_model),
        remarks=np.where(stratum.respondents > 0, remarks, 0),
        has_movers=bool(effects.any()),
        unusual=moments.dispersion.unusual,
        means=means,
        sensitivity=sensitivity,
        period_covariance=moments.period_covariance,
    )


def _solve(moments: StratumMoments, effects: Floats, links: Integers) -> LinkSolution:
    means, reference = moments.means, moments.reference
    if moments.method.covariance == "pooled":
        return solve_linear_links(means, moments.covariance, effects, links, moments.dispersion.path)
    bases = links[:, [CONTINUING_BASE, OVERLAP_BASE]]
    with_positive_bases = links[((means.estimates[bases] > 0) & (reference[bases] > 0)).all(axis=1)]
    return solve_ratio_links(means, moments.covariance, effects, with_positive_bases, reference, moments.method.iterate)


def _influence(stratum: Stratum, means: Means, sensitivity: Floats, unit_covariance: Floats) -> tuple[Floats, Floats]:
    """Each respondent's influence √α · u_i on the totals, (n, T), and what S expects of its sum of squares, (T, T).

    (5.2) trusts S, which understates the variance when a few units dominate. The reported covariance swaps the
    expected sum of squares for the observed one. The share α keeps the rest from going negative.
    """
    ever_responded = stratum.members[: len(stratum.rows)].sum(axis=0)
    share = max(1 - divide(ever_responded, stratum.sizes).max(), 0)
    influence, weight_products = np.empty(stratum.deviations.shape), np.zeros(unit_covariance.shape)
    for rows in row_blocks(len(influence)):
        weights = means.responds[rows] * divide(1, means.respondents)
        influence[rows] = np.sqrt(share) * (weights * stratum.deviations[rows, means.periods]) @ sensitivity.T
        weight_products += weights.T @ weights
    expected = share * weight_products * unit_covariance
    # A lone respondent has no residual, so its variance stays with S.
    lone = np.flatnonzero(stratum.respondents[means.periods] == 1)
    expected[lone, lone] = 0
    return influence, sensitivity @ expected @ sensitivity.T
