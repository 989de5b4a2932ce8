"""Each estimator's errors in replicate samples, and the scores that sum them up, each with its Monte Carlo error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from estimation.core.arrays import Booleans, Floats, divide
from estimation.survey.gaps import NEGLIGIBLE
from tasks.estimate.figures import NORMAL_QUANTILE
from tasks.run.inputs import TOTAL
from tasks.study.estimators import STANDARD, Estimates, Name, estimate_domain
from tasks.study.setup import Setup
from tasks.study.simulation import draw_samples

# Multiples of the sample at which the standard estimator is tried, to see which would match another estimator.
SCALES = (1, 0.25, 0.5, 2, 4, 8, 16, 32)
MAX_BATCHES = 10
ORDER = ["standard", "imputed", "imputed ratio", "chained", "aligned"]
POOLED = "domains"
Score = tuple[float, float]  # with its Monte Carlo error


@dataclass(frozen=True)
class Replicates:
    """A batch of replicates, which one worker draws."""

    setup: Setup
    numbers: range


@dataclass(frozen=True)
class Draw:
    """What one replicate gives."""

    errors: dict[Name, Floats]  # errors and standard errors, (2, TOTAL and each domain, references, lags)
    sample_sizes: Floats  # at each scale, over all domains


def split_replicates(setup: Setup) -> list[Replicates]:
    """Deal the study's replicates into batches."""
    total = setup.study.replicates
    return [Replicates(setup, range(start, total, MAX_BATCHES)) for start in range(min(MAX_BATCHES, total))]


def run_replicates(batch: Replicates) -> list[Draw]:
    """Draw a batch of replicates, and apply every estimator to each."""
    truth = _true_figures(batch.setup)
    with threadpool_limits(1):
        return [_replicate(batch.setup, truth, number) for number in batch.numbers]


def _true_figures(setup: Setup) -> Floats:
    """The true totals and growth factors, (TOTAL and each domain, references, lags), or NaN if there is none."""
    scored = np.subtract.outer(setup.references, setup.lags)
    totals = _with_sum([np.nansum(register.values, axis=0)[scored] for register in setup.registers])
    # A domain without any value, such as one that has ceased to exist, has no relative error.
    return np.where(totals[..., :1] == 0, np.nan, _figures(totals))


def _replicate(setup: Setup, truth: Floats, number: int) -> Draw:
    """Draw one replicate. Its seed is its own, so the result does not depend on where or in what order it runs."""
    random = np.random.default_rng([setup.study.seed, number])
    domains, sample_sizes = [], np.zeros(len(SCALES))
    for register in setup.registers:
        samples = draw_samples(register, setup.study.design, random, SCALES)
        domains.append(estimate_domain(setup, register, samples))
        sample_sizes += [np.count_nonzero(sample.selected) / len(setup.periods) for sample in samples]
    return Draw({name: _errors([domain[name] for domain in domains], truth) for name in domains[0]}, sample_sizes)


def _errors(domains: list[Estimates], truth: Floats) -> Floats:
    """An estimator's errors and standard errors. A total's are relative to the truth, a growth rate's linearised."""
    # The domains are sampled independently, so their covariances add up as their totals do.
    totals = _with_sum([domain.totals for domain in domains])
    covariance = _with_sum([domain.covariance for domain in domains])
    figures, variances = _figures(totals), np.diagonal(covariance, axis1=-2, axis2=-1)
    figure_variances = divide(
        variances[..., :1] + figures**2 * variances - 2 * figures * covariance[..., 0, :], totals**2, otherwise=np.nan
    )
    figure_variances[..., 0] = variances[..., 0]
    errors = np.array([figures - truth, np.sqrt(np.maximum(figure_variances, 0))])
    errors[..., 0] /= np.abs(truth[..., 0])
    return errors


def _figures(totals: Floats) -> Floats:
    """The newest total, and its ratio to each earlier one. As in production, growth needs a positive base."""
    figures = divide(totals[..., :1], totals * (totals > 0), otherwise=np.nan)
    figures[..., 0] = totals[..., 0]
    return figures


def _with_sum(domains: list[Floats]) -> Floats:
    return np.array([np.sum(domains, axis=0), *domains])


def summarise(setup: Setup, draws: list[Draw]) -> pd.DataFrame:
    """The scores, in a row for each measure and estimator: for TOTAL, and then for several domains pooled."""
    errors = {name: np.stack([draw.errors[name] for draw in draws], axis=1) for name in draws[0].errors}
    has_truth = ~np.isnan(_true_figures(setup))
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
    """Score every estimator on one measure.

    `errors` holds errors and standard errors, (2, replicates, figures). `sizes` is the sample at each scale.
    """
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
    """Each replicate's sum over the figures `among`."""
    return np.asarray(np.where(among, values, 0.0).sum(axis=1))


def _mean(values: Floats | Booleans, among: Booleans) -> Score:
    return _ratio(_sums(values, among), _sums(among, among))


def _ratio(top: Floats, bottom: Floats) -> Score:
    """The ratio of two sums over the replicates. Only replicates are independent: the figures within one are not."""
    ratio = float(divide(top.sum(), bottom.sum(), otherwise=np.nan))
    spread = (top - ratio * bottom).std(ddof=1) / np.sqrt(len(top))
    return ratio, float(divide(spread, bottom.mean(), otherwise=np.nan))


def _sample_needed(sizes: Floats, mse: Floats, wanted: float) -> float:
    """The size at which the standard estimator has the wanted error, or infinity if the largest tried falls short.

    It is interpolated between the sizes that were tried, on log scales.
    """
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
