"""The two heavy steps, for a batch of domains. They need no database, so they can run on any worker."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from threadpoolctl import threadpool_limits

from tasks.estimate.aligned import AlignedDomains, align
from tasks.estimate.figures import derive_table
from tasks.estimate.histories import Histories
from tasks.estimate.panels import DomainInput
from tasks.estimate.past import Past
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.surveys import EstimatedDomain, estimate_surveys
from tasks.estimate.workload import Batch, Workload, deal_work
from tasks.run.inputs import Inputs

EstimatedBatch = Batch[EstimatedDomain]


def estimate_batch(batch: Batch[DomainInput]) -> EstimatedBatch:
    # The matrices are small, so threads would cost time and make the last digits depend on the machine.
    with threadpool_limits(1):
        domains = [estimate_surveys(batch.plan, domain) for domain in batch.domains]
    return Batch(batch.plan, batch.reach, domains, batch.pasts)


def with_families_together(batches: list[EstimatedBatch]) -> list[EstimatedBatch]:
    """The same domains, dealt anew so that no family is split."""
    if not batches:
        return batches
    families = _families(batches[0].plan, [domain for batch in batches for domain in batch.domains])
    pasts = {name: past for batch in batches for name, past in batch.pasts.items()}
    dealt = []
    for start in range(min(len(batches), len(families))):
        domains = [domain for family in families[start :: len(batches)] for domain in family]
        dealt.append(replace(batches[0], domains=domains, pasts={one.name: pasts[one.name] for one in domains}))
    return dealt


def align_batch(batch: EstimatedBatch) -> AlignedDomains:
    with threadpool_limits(1):
        families = _families(batch.plan, batch.domains)
        return AlignedDomains.together(align(batch.plan, family, batch.pasts, batch.reach) for family in families)


def _families(plan: EstimationPlan, domains: list[EstimatedDomain]) -> list[list[EstimatedDomain]]:
    families: dict[str, list[EstimatedDomain]] = {}
    for domain in sorted(domains, key=lambda domain: domain.name):
        families.setdefault(plan.families.get(domain.name, domain.name), []).append(domain)
    return list(families.values())


class Estimates(NamedTuple):
    """A run's figures, and the level histories that the next run needs."""

    figures: pd.DataFrame  # all that the window gives, those of final periods included
    histories: Histories
    workload: Workload  # what they were built on


def estimate_figures(plan: EstimationPlan, inputs: Inputs, past: Past) -> Estimates:
    """The figures that follow from these inputs and this past. It needs no store and no Prefect."""
    workload = deal_work(plan, inputs, past, reused={})
    estimated = with_families_together([estimate_batch(batch) for batch in workload.batches])
    aligned = AlignedDomains.together(map(align_batch, estimated))
    return Estimates(derive_table(workload, aligned.results), aligned.histories, workload)
