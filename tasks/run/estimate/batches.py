"""The two heavy steps, for a batch of domains. They need no database, so they can run on any worker."""

from threadpoolctl import threadpool_limits

from tasks.run.estimate.domains import EstimatedSurvey, align, estimate_surveys
from tasks.run.estimate.results import DomainResult
from tasks.run.estimate.workload import Batch

Estimated = list[dict[str, list[EstimatedSurvey]]]


def estimate_batch(batch: Batch) -> Estimated:
    # The matrices are small, so threads would cost time and make the last digits depend on the machine.
    with threadpool_limits(1):
        return [estimate_surveys(batch.plan, domain) for domain in batch.domains]


def align_batch(batch: Batch, estimated: Estimated) -> dict[str, DomainResult]:
    with threadpool_limits(1):
        return {
            domain.domain: align(batch.plan, domain, surveys, batch.past[domain.domain])
            for domain, surveys in zip(batch.domains, estimated, strict=True)
        }
