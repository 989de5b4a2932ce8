"""The aligned totals' bias of order 1/n, and its correction.

The gain depends on who responded when. Births, deaths and movers differ from other units both in that pattern and in
their values, so a unit's effect on the gain correlates with its effect on the restriction errors. The bias is
−Σ_i (∂K/∂f_i)(∂e/∂f_i), where f_i counts unit i's responses: an infinitesimal jackknife.
"""

from estimation.arrays import Floats, divide
from estimation.stratum.theta0 import Means


def bias_corrections(means: Means, unit_covariance: Floats, standardiser: Floats, sensitivity: Floats) -> Floats:
    """Each respondent's term of the correction to the totals, (n, T), for sampling with replacement.

    `standardiser`, (rank, J), maps the means to uncorrelated restriction errors of unit variance.
    """
    weights = means.responds * divide(1, means.respondents)  # 1 / n_j for each response, (n, J)
    effect_on_errors = (weights * means.residuals) @ standardiser.T
    pulls = effect_on_errors @ standardiser  # R′(RV₀R′)⁻¹ ∂e/∂f_i, (n, J)
    covariance = (weights.T @ weights) * unit_covariance  # V₀ with replacement
    own_pulls = weights * pulls
    # A unit changes V₀ through its own responses, and through the n_j on either side of each entry.
    change_of_means = weights * (own_pulls @ unit_covariance - pulls @ covariance) - own_pulls @ covariance
    return change_of_means @ sensitivity.T
