"""The two heavy steps, for a batch of domains. They need no database, so they can run on any worker."""

from dataclasses import dataclass

import pandas as pd
from threadpoolctl import threadpool_limits

from tasks.run.estimate.domains import align
from tasks.run.estimate.figures import derive_table
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.estimate.results import DomainResult, FinalFigures
from tasks.run.estimate.surveys import EstimatedDomain, estimate_surveys
from tasks.run.estimate.workload import Batch, Workload


@dataclass(frozen=True)
class EstimatedBatch:
    plan: EstimationPlan
    domains: list[EstimatedDomain]
    final: dict[str, FinalFigures]  # by domain


def estimate_batch(batch: Batch) -> EstimatedBatch:
    # The matrices are small, so threads would cost time and make the last digits depend on the machine.
    with threadpool_limits(1):
        domains = [estimate_surveys(batch.plan, domain) for domain in batch.domains]
    return EstimatedBatch(batch.plan, domains, batch.final)


def align_batch(batch: EstimatedBatch) -> dict[str, DomainResult]:
    with threadpool_limits(1):
        return {domain.name: align(batch.plan, domain, batch.final[domain.name]) for domain in batch.domains}


def compute_figures(workload: Workload) -> pd.DataFrame:
    """From panels to figures in this process, without Prefect."""
    results: dict[str, DomainResult] = {}
    for batch in workload.batches:
        results |= align_batch(estimate_batch(batch))
    return derive_table(workload, results)
