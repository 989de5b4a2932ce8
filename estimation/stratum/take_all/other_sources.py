"""Predictions that need no answer of the unit's own. Each is (k, T), and NaN where its source tells nothing."""

import numpy as np

from estimation.arrays import Booleans, Floats, divide, middle_values


def from_imputations(imputed: Floats, path: Floats) -> Floats:
    """The office's values, and in other periods their median, moved along the path."""
    sizes, _ = middle_values(imputed / path)
    return np.where(np.isnan(imputed), np.outer(sizes, path), imputed)


def from_ratio(predictor: Floats, values: Floats, preferred: Booleans) -> tuple[Floats, Floats]:
    """`predictor` times the ratio that the known `values` have to it; and each period's relative variance, (T,).

    The `preferred` units give the ratio, and in a period without any, all that are known.
    """
    known = ~np.isnan(values) & ~np.isnan(predictor)
    donors = known & (preferred | ~(known & preferred).any(axis=0))
    y, x, count = np.where(donors, values, 0), np.where(donors, predictor, 0), donors.sum(axis=0)
    ratio = divide(y.sum(axis=0), x.sum(axis=0), otherwise=np.nan)
    fitted = np.nan_to_num(ratio) * x
    scatter = divide(((y - fitted) ** 2).sum(axis=0), (fitted**2).sum(axis=0))
    # The ratio costs a degree of freedom, and has an error of its own.
    return ratio * predictor, scatter * divide(count + 1, np.maximum(count - 1, 0))
