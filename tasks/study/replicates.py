"""Each estimator's errors in replicate samples."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from estimation.core.arrays import Floats, divide
from tasks.study.estimators import Estimates, Name, estimate_domain
from tasks.study.setup import Setup
from tasks.study.simulation.sampling import draw_samples

# Multiples of the sample at which the standard estimator is tried, to see which would match another estimator.
SCALES = (1, 0.25, 0.5, 2, 4, 8, 16, 32)
MAX_BATCHES = 10


@dataclass(frozen=True)
class Replicates:
    setup: Setup
    numbers: range


@dataclass(frozen=True)
class Draw:
    errors: dict[Name, Floats]  # errors and standard errors, (2, TOTAL and each domain, references, lags)
    sample_sizes: Floats  # at each scale, over all domains


def split_replicates(setup: Setup) -> list[Replicates]:
    total = setup.study.replicates
    return [Replicates(setup, range(start, total, MAX_BATCHES)) for start in range(min(MAX_BATCHES, total))]


def run_replicates(batch: Replicates) -> list[Draw]:
    truth = true_figures(batch.setup)
    with threadpool_limits(1):
        return [_replicate(batch.setup, truth, number) for number in batch.numbers]


def true_figures(setup: Setup) -> Floats:
    """Totals and growth factors, (TOTAL and each domain, references, lags). NaN where there is nothing to score."""
    scored = np.subtract.outer(setup.references, setup.lags)
    totals = _with_sum([np.nansum(register.values, axis=0)[scored] for register in setup.registers])
    # A domain without any value, such as one that has ceased to exist, has no relative error.
    return np.where(totals[..., :1] == 0, np.nan, _figures(totals))


def _replicate(setup: Setup, truth: Floats, number: int) -> Draw:
    """Each replicate has a seed of its own, so the result does not depend on where or in what order it runs."""
    random = np.random.default_rng([setup.study.seed, number])
    domains, sample_sizes = [], np.zeros(len(SCALES))
    for register in setup.registers:
        samples = draw_samples(register, setup.study.design, random, SCALES)
        domains.append(estimate_domain(setup, register, samples))
        sample_sizes += [np.count_nonzero(sample.selected) / len(setup.periods) for sample in samples]
    return Draw({name: _errors([domain[name] for domain in domains], truth) for name in domains[0]}, sample_sizes)


def _errors(domains: list[Estimates], truth: Floats) -> Floats:
    """Errors and standard errors. A total's are relative to the truth, and a growth rate's are linearised."""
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
