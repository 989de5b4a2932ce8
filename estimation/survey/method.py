"""The choices that define how one survey is estimated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from estimation.core.arrays import Floats, Integers


@dataclass(frozen=True)
class Estimator:
    """A linear calibration. Both functions map auxiliaries, (..., p), to q columns, (..., q).

    The weights reproduce the population totals of the `regressors` z, and are linear in the `instruments` h:
    B = (Σ a h z′)⁻¹ Σ a h y. Without regressors this is the expansion estimator.
    """

    name: str
    regressors: Callable[[Floats], Floats] | None = None
    instruments: Callable[[Floats], Floats] | None = None  # default: the regressors


def _with_intercept(auxiliary: Floats) -> Floats:
    return np.concatenate([np.ones((*auxiliary.shape[:-1], 1)), auxiliary], axis=-1)


EXPANSION = Estimator("expansion")
RATIO = Estimator("ratio", np.asarray, np.ones_like)
REGRESSION = Estimator("regression", _with_intercept)


@dataclass(frozen=True)
class Method:
    """The choices that define how one survey is estimated."""

    lags: tuple[int, ...] = (1, 12)  # in periods of the survey
    covariance: Literal["pooled", "pairwise", "overlap"] = "pooled"
    iterate: bool = False  # the recursion (5.5), for pairwise and overlap
    estimator: Estimator = EXPANSION
    calibration: Literal["stratum", "domain"] = "stratum"
    winsorisation: float | None = None  # the tuning constant L
    growth_links: bool = True  # without them, the aligned totals are the standard ones
    bias_correction: bool = False  # accepted, and no longer needed: the links allow for movers
    take_all_imputations: Literal["fallback", "always"] = "fallback"  # fallback: for units that never answered

    def __post_init__(self) -> None:
        if any(lag < 1 for lag in self.lags) or len(set(self.lags)) < len(self.lags):
            raise ValueError(f"expected distinct lags of at least 1, found {self.lags}")
        if self.covariance not in ("pooled", "pairwise", "overlap"):
            raise ValueError(f"expected covariance pooled, pairwise or overlap, found {self.covariance!r}")
        if self.calibration not in ("stratum", "domain"):
            raise ValueError(f"expected calibration stratum or domain, found {self.calibration!r}")
        if self.take_all_imputations not in ("fallback", "always"):
            raise ValueError(f"expected take_all_imputations fallback or always, found {self.take_all_imputations!r}")

    def links(self, periods: int) -> Integers:
        """The base period and the period of each link, (L, 2)."""
        return np.array([(t - lag, t) for lag in self.lags for t in range(lag, periods)], np.int64).reshape(-1, 2)
