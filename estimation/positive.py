"""Meeting linear restrictions without turning a total negative."""

from collections.abc import Callable

import numpy as np

from estimation.arrays import Booleans, Floats, divide

# In one step, nothing falls by more than this share of itself.
LARGEST_FALL = 0.2
MAX_STEPS = 400
ROUNDING = 1e-13

# From the values reached so far, and a factor for the standard error of each, to values that meet the restrictions.
Solver = Callable[[Floats, Floats], Floats]


def keep_positive(start: Floats, protected: Booleans, solve: Solver) -> Floats | None:
    """The linear solution, unless it makes a `protected` value negative. None if every solution does.

    Otherwise the gaps are closed in small steps, and a value's standard error shrinks with the value. Corrections then
    multiply where they would have added, so that a value can come close to zero and never pass it.
    """
    rounding = ROUNDING * np.abs(start[protected]).max(initial=0)

    def without_rounding(values: Floats) -> Floats:
        return np.where(protected & (values <= rounding), 0, values)

    proposal = solve(start, np.ones(len(start)))
    if (proposal[protected] >= -rounding).all():
        return without_rounding(proposal)

    current, stays_zero = start, np.zeros(len(start), bool)
    for _ in range(MAX_STEPS):
        stays_zero |= protected & (current <= rounding) & (proposal < current)
        scale = divide(np.minimum(current, start), start * protected, otherwise=1)
        proposal = solve(current, np.where(stays_zero, 0, scale))
        fall = current - proposal
        too_far = protected & (fall > LARGEST_FALL * current + rounding)
        if not too_far.any():
            return without_rounding(proposal)
        step = (LARGEST_FALL * current[too_far] / fall[too_far]).min()
        current = current - step * fall
    return None
