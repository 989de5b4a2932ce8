"""One stratum's θ₀ and V₀, and the steps that make totals of them: expansion, and alignment under the links."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, row_blocks, semidefinite
from estimation.core.flags import Flag, where
from estimation.design.panel import Stratum
from estimation.survey.continuing import Continuing
from estimation.survey.growth_links import LinkSolution, bridges, history_effects, solve_linear_links, solve_ratio_links
from estimation.survey.method import Method
from estimation.survey.theta0 import CONTINUING_BASE, OVERLAP, OVERLAP_BASE, Means, stratum_means
from estimation.survey.v0 import MIN_OVERLAP, Dispersion, complete_panel_moments


@dataclass(frozen=True)
class Totals:
    standard: Floats  # (T,)
    standard_covariance: Floats  # (T, T), meaningful pair by pair
    standard_reference: Floats  # where standard growth is linearised, (T,)
    aligned: Floats  # (T,)
    model_covariance: Floats  # (5.2), (T, T): steady, so later gains are taken from it
    influence: Floats  # √α · u_i, (n, T)
    remainder: Floats  # the part of the reported covariance that the respondents' influence does not show, (T, T)

    @classmethod
    def zeros(cls, units: int, periods: int) -> Self:
        vector, matrix = np.zeros(periods), np.zeros((periods, periods))
        return cls(vector, matrix, vector, vector, matrix, np.zeros((units, periods)), matrix)

    @classmethod
    def predicted(cls, totals: Floats, covariance: Floats, units: int) -> Self:
        """Totals whose error comes from a model, and from no respondent's influence."""
        return cls(totals, covariance, totals, totals, covariance, np.zeros((units, len(totals))), covariance)

    @property
    def covariance(self) -> Floats:
        """The reported covariance of the aligned totals, (T, T)."""
        return self.influence.T @ self.influence + self.remainder

    def plus(self, stratum: "Totals", rows: Integers) -> "Totals":
        """The sum with an independent stratum, whose respondents are these `rows` of ours."""
        # Summing a unit's influence over its strata before squaring carries the covariance of movers.
        influence = self.influence.copy()
        for block in row_blocks(len(rows)):
            influence[rows[block]] += stratum.influence[block]
        return Totals(
            self.standard + stratum.standard,
            self.standard_covariance + stratum.standard_covariance,
            self.standard_reference + stratum.standard_reference,
            self.aligned + stratum.aligned,
            self.model_covariance + stratum.model_covariance,
            influence,
            self.remainder + stratum.remainder,
        )

    def mapped(self, matrix: Floats) -> "Totals":
        return Totals(
            matrix @ self.standard,
            matrix @ self.standard_covariance @ matrix.T,
            matrix @ self.standard_reference,
            matrix @ self.aligned,
            matrix @ self.model_covariance @ matrix.T,
            self.influence @ matrix.T,
            matrix @ self.remainder @ matrix.T,
        )

    def with_aligned_of(self, other: "Totals") -> "Totals":
        return replace(
            other,
            standard=self.standard,
            standard_covariance=self.standard_covariance,
            standard_reference=self.standard_reference,
        )

    def with_extra_variance(self, variance: Floats) -> Self:
        return self.with_extra_covariance(np.diag(variance))

    def with_extra_covariance(self, extra: Floats) -> Self:
        return replace(
            self,
            standard_covariance=self.standard_covariance + extra,
            model_covariance=self.model_covariance + extra,
            remainder=self.remainder + extra,
        )


@dataclass(frozen=True)
class StratumEstimate:
    number: int
    solution: LinkSolution
    totals: Totals
    continuing: Continuing
    flags: Integers  # (T,)
    has_movers: bool  # B is not zero
    unusual: Booleans  # (T,)
    means: Means
    sensitivity: Floats  # L: of the aligned totals to the means, (T, J)
    period_covariance: Floats  # S, (T, T)


def estimate_stratum(stratum: Stratum, dispersion: Dispersion, method: Method, links: Integers) -> StratumEstimate:
    """θ₀ and V₀, aligned under the `links`, (L, 2), and raised to totals. Those are 0 in a period without answers."""
    links_and_bridges = np.concatenate([links, bridges(links, dispersion)])
    means = stratum_means(stratum, links_and_bridges)
    periods, has_respondents = len(dispersion.path), stratum.respondents > 0
    period_means, sizes = means.estimates[:periods], stratum.sizes * has_respondents

    # The standard, overlap and composite estimators compare two periods, so their S need only hold pair by pair.
    complete_panel = complete_panel_moments(stratum) if method.covariance == "overlap" else None
    if complete_panel:
        reference, pair_covariance = complete_panel.means[means.periods], complete_panel.covariance
    else:
        reference, pair_covariance = means.estimates, dispersion.pairwise()
    period_covariance = dispersion.pooled() if method.covariance == "pooled" else semidefinite(pair_covariance)
    unit_covariance = means.by_mean(period_covariance)  # S
    covariance = means.factors * unit_covariance  # V₀

    effects = history_effects(means, dispersion)  # B
    solution = _solve_growth_links(means, covariance, effects, reference, dispersion.path, method, links_and_bridges)
    flags = solution.flags | where(method.covariance == "overlap" and not complete_panel, Flag.COVARIANCE_FALLBACK)
    nothing_is_negative = stratum.values.min() >= 0 and period_means.min() >= 0
    if nothing_is_negative and (solution.aligned[:periods] < 0).any():
        no_links = means.columns[:0]
        solution = solve_linear_links(means, covariance, effects, no_links, dispersion.path)
        flags |= Flag.ALIGNMENT_DROPPED

    aligned = sizes * solution.aligned[:periods]
    sensitivity = sizes[:, None] * solution.sensitivity
    model_covariance = sensitivity @ covariance @ sensitivity.T  # (5.2)
    influence, expected_squares = _influence(stratum, means, sensitivity, unit_covariance)
    # The paper's own moments are reported as the paper does, by (5.2).
    shown_by_influence = influence.T @ influence if complete_panel else expected_squares
    totals = Totals(
        standard=sizes * period_means,
        standard_covariance=np.outer(sizes, sizes) * means.factors[:periods, :periods] * pair_covariance,
        standard_reference=sizes * reference[:periods],
        aligned=aligned,
        model_covariance=model_covariance,
        influence=influence,
        remainder=model_covariance - shown_by_influence,
    )
    return StratumEstimate(
        number=stratum.number,
        solution=solution,
        totals=totals,
        continuing=Continuing.of_stratum(means, pair_covariance, reference, len(links)),
        flags=np.where(has_respondents, flags, 0),
        has_movers=bool(effects.any()),
        unusual=dispersion.unusual,
        means=means,
        sensitivity=sensitivity,
        period_covariance=period_covariance,
    )


def _solve_growth_links(
    means: Means, covariance: Floats, effects: Floats, reference: Floats, path: Floats, method: Method, links: Integers
) -> LinkSolution:
    """Under the links that have enough overlap, and something to grow from."""
    has_overlap = means.respondents[means.columns[:, OVERLAP]] >= MIN_OVERLAP
    has_level = (path[links[means.links]] > 0).all(axis=1)
    usable = has_overlap & has_level & method.growth_links
    if method.covariance == "pooled":
        return solve_linear_links(means, covariance, effects, means.columns[usable], path)
    bases = means.columns[:, [CONTINUING_BASE, OVERLAP_BASE]]
    has_positive_bases = ((means.estimates[bases] > 0) & (reference[bases] > 0)).all(axis=1)
    columns = means.columns[usable & has_positive_bases]
    return solve_ratio_links(means, covariance, effects, columns, reference, method.iterate)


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
