"""An auxiliary whose values cancel, so that no ratio to their sum means anything."""

import numpy as np

from estimation.arrays import Booleans, Floats

# A sum counts as zero up to this share of its terms' absolute sum. That covers a register that rounds its values.
# Nothing is lost: n respondents estimate so small a sum with a relative standard error of over 20 / √n.
CANCELLED_SHARE = 0.05


def sums_to_zero(terms: Floats) -> Booleans:
    """The terms run along the first axis, and one that is unknown is passed over. Zeros alone sum to zero too."""
    total, absolute_total = np.nansum(terms, axis=0), np.nansum(np.abs(terms), axis=0)
    return np.asarray(np.abs(total) <= CANCELLED_SHARE * absolute_total)
