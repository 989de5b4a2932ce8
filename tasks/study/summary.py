"""A study's scores, each with its Monte Carlo error."""

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, divide
from estimation.survey.gaps import NEGLIGIBLE
from tasks.estimate.figures import NORMAL_QUANTILE
from tasks.run.inputs import TOTAL
from tasks.study.estimators import STANDARD, Name
from tasks.study.replicates import Draw, true_figures
from tasks.study.setup import Setup

ORDER = ["standard", "imputed", "imputed ratio", "chained", "aligned"]
POOLED = "domains"
Score = tuple[float, float]  # with its Monte Carlo error


def summarise(setup: Setup, draws: list[Draw]) -> pd.DataFrame:
    """A row for each measure and estimator: for TOTAL, and then for the domains pooled, if there are several."""
    errors = {name: np.stack([draw.errors[name] for draw in draws], axis=1) for name in draws[0].errors}
    has_truth = ~np.isnan(true_figures(setup))
    sizes, domains = np.mean([draw.sample_sizes for draw in draws], axis=0), len(setup.registers)
    levels = [(TOTAL, slice(0, 1), sizes), *([(POOLED, slice(1, None), sizes / domains)] if domains > 1 else [])]
    rows = []
    for level, series, level_sizes in levels:
        for column, lag in enumerate(setup.lags):
            scored = has_truth[series, :, column]
            own = {name: both[:, :, series, :, column][:, :, scored] for name, both in errors.items()}
            for name, scores in _score_estimators(own, level_sizes).items():
                row = {"measure": f"{lag * setup.months}-month growth" if lag else "total", **_describe(setup, name)}
                for score, (value, mc_error) in scores.items():
                    row |= {score: value, f"{score}_mc_error": mc_error}
                rows.append(row | {"domain": level})
    return pd.DataFrame(rows).astype({"window_months": "Int64"})


def _score_estimators(errors: dict[Name, Floats], sizes: Floats) -> dict[Name, dict[str, Score]]:
    """`errors` holds errors and standard errors, (2, replicates, figures). `sizes` is the sample at each scale."""
    scaled = [errors[Name("standard", int(index))][0] for index in np.argsort(sizes, kind="stable")]
    curve = np.array([_mean(error**2, ~np.isnan(error))[0] for error in scaled])
    baseline = errors[STANDARD][0]
    compared = [name for name in errors if name == STANDARD or name.estimator != "standard"]
    scores = {}
    for name in sorted(compared, key=lambda name: (ORDER.index(name.estimator), name.number)):
        error, std_error = errors[name]
        # So that no estimator gains or loses by the figures that the standard one cannot give.
        given = ~np.isnan(error) & ~np.isnan(baseline)
        ratio, ratio_error = _ratio(_sums(error**2, given), _sums(baseline**2, given))
        low, needed, high = (
            _sample_needed(np.sort(sizes), curve, (ratio + step * ratio_error) * _mean(baseline**2, given)[0])
            for step in (1, 0, -1)
        )
        sample_needed = (needed, float(np.fmax(high - needed, needed - low)))
        # Where a whole domain answered, both the error and the interval are rounding error.
        is_covered = np.abs(error) <= NORMAL_QUANTILE * std_error + NEGLIGIBLE
        scores[name] = {
            "mse": _mean(error**2, given),
            "mse_ratio": (ratio, ratio_error),
            "bias": _mean(error, given),
            "coverage": _mean(is_covered, given & ~np.isnan(std_error)),
            "sample_needed": (float(sizes[0]), 0.0) if name == STANDARD else sample_needed,
            "missing": _mean(np.isnan(error), np.ones_like(given)),
        }
    return scores


def _sums(values: Floats | Booleans, among: Booleans) -> Floats:
    """For each replicate."""
    return np.asarray(np.where(among, values, 0.0).sum(axis=1))


def _mean(values: Floats | Booleans, among: Booleans) -> Score:
    return _ratio(_sums(values, among), _sums(among, among))


def _ratio(top: Floats, bottom: Floats) -> Score:
    """Of two sums over the replicates. Only replicates are independent: the figures within one are not."""
    ratio = float(divide(top.sum(), bottom.sum(), otherwise=np.nan))
    spread = (top - ratio * bottom).std(ddof=1) / np.sqrt(len(top))
    return ratio, float(divide(spread, bottom.mean(), otherwise=np.nan))


def _sample_needed(sizes: Floats, mse: Floats, wanted: float) -> float:
    """Between the sizes that were tried, on log scales. Infinite if the largest falls short."""
    if not wanted > 0:
        return np.nan
    falling = np.log(np.maximum(np.fmin.accumulate(mse), 1e-30))
    return float(np.exp(np.interp(-np.log(wanted), -falling, np.log(sizes), left=np.nan, right=np.inf)))


def _describe(setup: Setup, name: Name) -> dict[str, object]:
    estimator, links, covariance = name.estimator, "", ""
    window = name.number * setup.months if estimator == "chained" else None
    if estimator == "aligned":
        variant = setup.variants[name.number]
        estimator = "aligned ratio" if variant.method.estimator.name == "ratio" else estimator
        window, covariance = variant.window * setup.months, variant.method.covariance
        links = " ".join(map(str, variant.method.lags))
    return {"estimator": estimator, "window_months": window, "links": links, "covariance": covariance}
