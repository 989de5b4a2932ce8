"""The statistics of panelalign: arrays in, arrays out. What this module exports is public."""

from estimation.restriction import (
    ContradictionError,
    ConvergenceError,
    RestrictedEstimate,
    restrict,
    restrict_nonlinear,
)

__all__ = ["ContradictionError", "ConvergenceError", "RestrictedEstimate", "restrict", "restrict_nonlinear"]
