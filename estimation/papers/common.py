"""What the papers' formulas share: a result type, input checks and the covariance of sample means."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Booleans, Floats, semidefinite
from estimation.core.restriction import RestrictedEstimate
from estimation.design.factors import design_factors


@dataclass(frozen=True)
class ScalarEstimate:
    """One estimate and its estimated variance, which an unbiased formula can make negative."""

    value: float
    variance: float

    @property
    def standard_error(self) -> float:
        if self.variance < 0:
            raise ValueError(
                f"expected a variance of zero or more, found {self.variance:.3g}, as an unbiased estimator can give; "
                "use OverlapMoments with compare_change or compare_growth, whose variances are never negative"
            )
        return math.sqrt(self.variance)


def require_between(name: str, value: float, lowest: float = -math.inf, highest: float = math.inf) -> None:
    if not (math.isfinite(value) and lowest <= value <= highest):
        raise ValueError(f"expected a finite {name} from {lowest:g} to {highest:g}, found {value}; correct it")


def require_positive(name: str, value: float, highest: float = math.inf) -> None:
    if not (math.isfinite(value) and 0 < value <= highest):
        limit = f" and at most {highest:g}" if math.isfinite(highest) else ""
        raise ValueError(f"expected a finite {name} above 0{limit}, found {value}; correct it")


def require_count(name: str, value: float, lowest: float, highest: float = math.inf) -> None:
    require_between(name, value, lowest, highest)
    if value != int(value):
        raise ValueError(f"expected a whole number for {name}, found {value}; pass a count of units")


def require_units(where: str, found: int, needed: int) -> None:
    if found < needed:
        raise ValueError(f"expected at least {needed} units in {where}, found {found}; add units or merge strata")


def require_divisor(name: str, value: float) -> None:
    if value == 0:
        raise ValueError(f"expected a {name} other than zero, found zero; estimate a difference, not a ratio")


def checked_array(name: str, values: ArrayLike, shape: tuple[int | None, ...], *, gaps: bool = False) -> Floats:
    """A copy as floats. None in `shape` allows any length, and `gaps` allows NaN."""
    array = np.array(values, dtype=float)
    if array.ndim != len(shape) or any(n not in (None, found) for n, found in zip(shape, array.shape, strict=True)):
        expected = str(shape).replace("None", "any")
        raise ValueError(f"expected {name} with shape {expected}, found {array.shape}; reshape it")
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        advice = "mark absent values with NaN" if gaps else "fill them in"
        raise ValueError(f"expected finite {name}, found {bad.sum()} values that are not; {advice}")
    return array


def checked_pair(earlier: ArrayLike, later: ArrayLike, units: int | None = None) -> tuple[Floats, Booleans]:
    """Both periods' values side by side, (n, 2), and which of them are present."""
    first = checked_array("earlier", earlier, (units,), gaps=True)
    second = checked_array("later, one entry for each entry of earlier,", later, first.shape, gaps=True)
    values = np.column_stack([first, second])
    return values, ~np.isnan(values)


def checked_covariance(name: str, values: ArrayLike, size: int) -> Floats:
    covariance = checked_array(name, values, (size, size))
    deviation = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(deviation > 0, deviation, 1)
    correlation = covariance / np.outer(scale, scale)
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-9:
        raise ValueError(
            f"expected {name} to be symmetric and positive semidefinite, found that it is not; "
            "check for a negative variance or a correlation beyond ±1"
        )
    return covariance


def sample_covariance(values: Floats) -> Floats:
    """The covariance of the columns of (n, p) values, with divisor n − 1."""
    centred = values - values.mean(axis=0)
    covariance: Floats = centred.T @ centred / (len(values) - 1)
    return covariance


def closed_factors(responds: Booleans, population_size: int) -> Floats:
    """The design factors, (J, J), of J means that all estimate one population; `responds` is (n, J)."""
    responds = responds[responds.any(axis=1)]
    units, means = responds.shape
    require_count("population_size", population_size, units)
    counts = np.append(np.ones(units), population_size - units)
    return design_factors(responds, np.ones((units + 1, means), dtype=bool), counts)


def propagate(covariance: Floats, jacobian: ArrayLike) -> Floats:
    """JVJ′, cleared of the negative variances that rounding leaves where terms cancel."""
    rows = np.asarray(jacobian, dtype=float)
    product = rows @ covariance @ rows.T
    return semidefinite((product + product.T) / 2)


def without_negative_variances(result: RestrictedEstimate) -> RestrictedEstimate:
    """(5.2) subtracts, so an estimate that the restrictions fix can keep a variance just under zero."""
    return replace(result, covariance=result.covariance - np.diag(np.minimum(result.covariance.diagonal(), 0)))
