"""θ₀ of a stratum: means over sets of respondents (Knottnerus section 5, Qualité and Tillé section 3)."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, row_blocks
from estimation.design.factors import design_factors, history_imbalance, population_sizes
from estimation.design.panel import Stratum

# The four means of a link, in the order of `Means.columns`.
CONTINUING_BASE, CONTINUING, OVERLAP_BASE, OVERLAP = range(4)


@dataclass(frozen=True)
class Means:
    """J = T + 4L means: one for each period, and four for each link that has an overlap.

    A link (s, t) concerns the continuing units, those in the stratum at both s and t. It has the means at s and at t
    over their respondents, and over those that responded both times.
    """

    links: Integers  # (L,): positions in the survey's list of links
    columns: Integers  # (L, 4): where each link's means stand
    periods: Integers  # (J,)
    responds: Booleans  # A_j, (n, J)
    respondents: Integers  # n_j, (J,)
    sizes: Floats  # N_j, (J,)
    estimates: Floats  # (J,)
    factors: Floats  # Σ_i d_ij d_ik, (J, J)
    imbalance: Floats  # Σ_i d_ij p_i′, (J, T)

    def by_mean(self, unit_covariance: Floats) -> Floats:
        """S[period of j, period of k], (J, J). Times `factors`, it is V₀."""
        return unit_covariance.take(self.periods, axis=0).take(self.periods, axis=1)


def stratum_means(stratum: Stratum, links: Integers) -> Means:
    """θ₀ for the `links`, (L, 2), each of which is a base period and a period."""
    in_overlap = stratum.responds[:, links[:, 0]] & stratum.responds[:, links[:, 1]]
    numbers = np.flatnonzero(in_overlap.any(axis=0))
    base, current = links[numbers].T
    every = np.arange(stratum.responds.shape[1])
    # Mean j is of `periods[j]`, over the units that also belong in `member_too[j]` and respond in `responds_too[j]`.
    periods = np.concatenate([every, base, current, base, current])
    member_too = np.concatenate([every, current, base, current, base])
    responds_too = np.concatenate([every, base, current, current, base])

    belongs = stratum.members[:, periods] & stratum.members[:, member_too]
    responds = stratum.responds[:, periods] & stratum.responds[:, responds_too] & stratum.known[:, member_too]
    respondents, sizes = responds.sum(axis=0), population_sizes(belongs, stratum.counts)
    sums = sum((stratum.residuals[rows, periods] * responds[rows]).sum(axis=0) for rows in row_blocks(len(responds)))
    averages = divide(sums, respondents)
    return Means(
        links=numbers,
        columns=len(every) + np.arange(4 * len(numbers)).reshape(4, -1).T,
        periods=periods,
        responds=responds,
        respondents=respondents,
        sizes=sizes,
        estimates=averages + divide(stratum.fitted[member_too, periods], sizes),
        factors=design_factors(responds, belongs, stratum.counts),
        imbalance=history_imbalance(responds, belongs, stratum.counts, stratum.members),
    )
