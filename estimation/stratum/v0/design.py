"""The one formula behind every covariance of means: cov(mean j, mean k) = (Σ_i d_ij d_ik) · S[j, k]."""

import numpy as np

from estimation.arrays import Booleans, Floats, divide


def design_factors(responds: Booleans, belongs: Booleans, counts: Floats) -> Floats:
    """Σ_i d_ij d_ik, shaped (J, J), where d_ij = [i ∈ A_j] / n_j − [i ∈ U_j] / N_j.

    `belongs`, (k, J), marks the population U_j that mean j estimates; row i stands for `counts[i]` units.
    `responds`, (n, J), marks the respondents A_j that it averages. They are the first n rows, each with count 1.
    A mean without respondents gets zeros. The result yields Knottnerus (2.2), (2.4), (4.3) and (5.3).
    """
    respondents = responds.sum(axis=0)
    deviations = belongs * -divide(respondents > 0, counts @ belongs)
    deviations[: len(responds)] += responds * divide(1, respondents)
    deviations *= np.sqrt(counts)[:, None]
    factors: Floats = deviations.T @ deviations
    return factors


def history_imbalance(responds: Booleans, belongs: Booleans, counts: Floats, members: Booleans) -> Floats:
    """Σ_i d_ij p_i′, shaped (J, T), where p_i is row i of `members`, (k, T).

    That is the share of A_j which is in the stratum in each period, less that share of U_j.
    """
    absent = 1.0 - members  # as shares of the absent, a closed population has exact zeros
    respondents = responds.sum(axis=0)[:, None]
    among_respondents = divide(responds.T @ absent[: len(responds)], respondents)
    in_population = divide(belongs.T @ (counts[:, None] * absent), (counts @ belongs)[:, None])
    imbalance: Floats = (in_population - among_respondents) * (respondents > 0)
    return imbalance
