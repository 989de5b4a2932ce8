"""Each estimator's errors in replicate samples."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from estimation.arrays import Floats, divide
from estimation.method import Method
from estimation.survey.estimate import estimate_survey
from tasks.study.setup import Setup
from tasks.study.simulation.sampling import Sample, as_panel, draw_samples

# Multiples of the sample at which the standard estimator is tried, to see which would match another estimator.
SCALES = (1, 0.25, 0.5, 2, 4, 8, 16, 32)
MAX_BATCHES = 10
Name = tuple[str, int]  # standard and a scale's index, chained and a window, or aligned and a variant's index


@dataclass(frozen=True)
class Replicates:
    setup: Setup
    numbers: range


@dataclass(frozen=True)
class Draw:
    errors: dict[Name, Floats]  # errors and standard errors, (2, references, lags); a total's are relative
    sample_sizes: list[float]  # at each scale


def split_replicates(setup: Setup) -> list[Replicates]:
    total = setup.study.replicates
    return [Replicates(setup, range(start, total, MAX_BATCHES)) for start in range(min(MAX_BATCHES, total))]


def run_replicates(batch: Replicates) -> list[Draw]:
    with threadpool_limits(1):
        return [_replicate(batch.setup, number) for number in batch.numbers]


def _replicate(setup: Setup, number: int) -> Draw:
    """Each replicate has a seed of its own, so the result does not depend on where or in what order it runs."""
    register, lags = setup.register, setup.lags
    samples = draw_samples(register, setup.study.design, np.random.default_rng([setup.study.seed, number]), SCALES)
    truth = np.nansum(register.values, axis=0)
    scaled = [_expansion_totals(setup, sample) for sample in samples]
    found: dict[Name, list[Floats]] = {}
    for last in setup.references:
        estimates: dict[Name, tuple[Floats, Floats | None]] = {
            ("standard", index): (totals[: last + 1], None) for index, totals in enumerate(scaled)
        }
        for window in setup.windows:
            panel = as_panel(register, samples[0], slice(last + 1 - window, last + 1))[0]
            plain = estimate_survey(panel, Method(lags=(1,), growth_links=False))
            matched = 1 + plain.continuing.compare(relative=True)["overlap"][0]
            estimates["chained", window] = (plain.standard[0] * np.cumprod([1, *matched]), None)
            estimates["standard", 0] = (plain.standard, plain.standard_covariance)
            for index, variant in enumerate(setup.variants):
                if variant.window == window:
                    estimate = estimate_survey(panel, variant.method)
                    estimates["aligned", index] = (estimate.aligned, estimate.covariance)
        for name, (totals, covariance) in estimates.items():
            found.setdefault(name, []).append(_errors(totals, covariance, truth[: last + 1], lags))
    errors = {name: np.stack(some, axis=1) for name, some in found.items()}
    return Draw(errors, [float(sample.selected.sum(axis=0).mean()) for sample in samples])


def _expansion_totals(setup: Setup, sample: Sample) -> Floats:
    """Totals alone, which is far quicker for the large samples. A stratum without respondents counts for nothing."""
    strata, values = setup.register.strata, setup.register.values
    periods = strata.shape[1]
    cells = (strata + 1) * periods + np.arange(periods)
    sizes = np.bincount(cells.ravel())
    answered = cells[sample.responds]
    means = divide(
        np.bincount(answered, values[sample.responds], len(sizes)), np.bincount(answered, minlength=len(sizes))
    )
    return np.bincount(np.arange(len(sizes)) % periods, sizes * means).astype(float)


def _errors(totals: Floats, covariance: Floats | None, truth: Floats, lags: list[int]) -> Floats:
    """Of the newest total and its growth over each lag, (2, lags)."""
    covariance = np.full((len(totals),) * 2, np.nan) if covariance is None else covariance
    errors, variances = [totals[-1] / truth[-1] - 1], [covariance[-1, -1] / truth[-1] ** 2]
    for base in (-1 - lag for lag in lags[1:]):
        ratio = float(divide(totals[-1], totals[base], otherwise=np.nan))
        errors.append(ratio - truth[-1] / truth[base])
        variance = covariance[-1, -1] + ratio**2 * covariance[base, base] - 2 * ratio * covariance[-1, base]
        variances.append(divide(variance, totals[base] ** 2, otherwise=np.nan))
    return np.array([errors, np.sqrt(np.maximum(variances, 0))])
