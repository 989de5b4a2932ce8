"""The one formula behind every covariance of means: cov(mean j, mean k) = (Σ_i d_ij d_ik) · S[j, k]."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide, row_blocks


def design_factors(responds: Booleans, belongs: Booleans, counts: Floats) -> Floats:
    """Σ_i d_ij d_ik, shaped (J, J), where d_ij = [i ∈ A_j] / n_j − [i ∈ U_j] / N_j.

    `belongs`, (k, J), marks the population U_j that mean j estimates; row i stands for `counts[i]` units.
    `responds`, (n, J), marks the respondents A_j that it averages. They are the first n rows, each with count 1.
    A mean without respondents gets zeros. The result yields Knottnerus (2.2), (2.4), (4.3) and (5.3).
    """
    respondents = responds.sum(axis=0)
    of_a_member, of_a_respondent = divide(respondents > 0, population_sizes(belongs, counts)), divide(1, respondents)
    factors = np.zeros((len(respondents), len(respondents)))
    for rows in row_blocks(len(belongs)):
        deviations = belongs[rows] * -of_a_member
        deviations[: len(responds[rows])] += responds[rows] * of_a_respondent
        deviations *= np.sqrt(counts[rows])[:, None]
        factors += deviations.T @ deviations
    return factors


def population_sizes(belongs: Booleans, counts: Floats) -> Floats:
    """N_j, (J,)."""
    return np.asarray(sum(counts[rows] @ belongs[rows] for rows in row_blocks(len(belongs))))


def history_imbalance(responds: Booleans, belongs: Booleans, counts: Floats, members: Booleans) -> Floats:
    """Σ_i d_ij p_i′, shaped (J, T), where p_i is row i of `members`, (k, T).

    That is the share of A_j which is in the stratum in each period, less that share of U_j.
    """
    absent_respondents, absent_members = np.zeros((2, responds.shape[1], members.shape[1]))
    for rows in row_blocks(len(belongs)):
        absent = 1.0 - members[rows]  # as shares of the absent, a closed population has exact zeros
        absent_respondents += responds[rows].T @ absent[: len(responds[rows])]
        absent_members += belongs[rows].T @ (counts[rows, None] * absent)
    respondents = responds.sum(axis=0)[:, None]
    among_respondents = divide(absent_respondents, respondents)
    in_population = divide(absent_members, population_sizes(belongs, counts)[:, None])
    imbalance: Floats = (in_population - among_respondents) * (respondents > 0)
    return imbalance
