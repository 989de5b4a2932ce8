"""Where a category moves unlike its stratum, as in a closed season or a local lockdown."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.joint.categories.membership import Categories

# A category follows its stratum's path until it lies this many times above or below it.
FREE_FACTOR = 1.5
MIN_RESPONDENTS = 3
ROUNDS = 3


def own_paths(values: Floats, responds: Booleans, path: Floats, categories: Categories, rows: Integers) -> Floats:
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
    return factors / np.clip(factors, 1 / FREE_FACTOR, FREE_FACTOR)
