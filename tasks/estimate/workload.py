"""Which domains a run has to compute, and what was published for them before."""

import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Month
from estimation.reconcile.intake import Reach
from schemas.config.methodology import Methodology
from schemas.limits import MAX_WINDOW_MONTHS
from sql.mariadb import LARGEST_VALUE
from sql.store.figures import LEVELS, results_at
from tasks.estimate.histories import Histories
from tasks.estimate.panels import DomainInput, split_by_domain
from tasks.estimate.past import (
    DomainPast,
    Past,
    PublishedTotals,
    domain_pasts,
    first_month_to_build_on,
    read_past,
)
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import DomainResult, pack, unpack
from tasks.run.inputs import Inputs, codes
from tasks.versions import PRODUCT_VERSION

MAX_BATCHES = 16


Domain = TypeVar("Domain")


@dataclass(frozen=True)
class Batch(Generic[Domain]):
    """Some domains, first as their rows and then as their surveys' estimates, with all else that their work needs."""

    plan: EstimationPlan
    reach: Reach
    domains: list[Domain]
    pasts: dict[str, DomainPast]  # by domain


@dataclass(frozen=True)
class Workload:
    """What a run computes, what it reuses, and what it builds on."""

    plan: EstimationPlan
    reach: Reach
    fingerprints: dict[str, str]  # by domain, of everything that its figures depend on
    reused: dict[str, DomainResult]
    affected: set[str]  # the domains to compute, and their ancestors
    first_month: Month  # the earliest of a final total that an open figure can rest on
    previous: pd.DataFrame  # their open figures, and their final totals from that month on
    final: PublishedTotals
    histories: Histories  # of all series, as they are stored
    batches: list[Batch[DomainInput]]

    @property
    def input_digest(self) -> str:
        return hashlib.sha256(repr(self.fingerprints).encode()).hexdigest()


def prepare_workload(
    connection: sa.Connection, base: int, settings: Methodology, plan: EstimationPlan, inputs: Inputs
) -> Workload:
    """The work that is left once the stored results of unchanged domains are reused. `base` is a vintage, or 0."""
    fingerprints = _fingerprints(settings, plan, inputs)
    stored = results_at(connection, base)
    unchanged = {name for name, (known, _) in stored.items() if fingerprints.get(name) == known}
    incomplete = {family for domain, family in plan.families.items() if domain not in unchanged}
    reused = {name: unpack(stored[name][1]) for name in unchanged if plan.families.get(name) not in incomplete}
    past = read_past(connection, base, plan, _affected(plan, reused) if reused else None)
    return replace(deal_work(plan, inputs, past, reused), fingerprints=fingerprints)


def results_to_keep(
    connection: sa.Connection, workload: Workload, results: dict[str, DomainResult]
) -> dict[str, tuple[str, bytes]]:
    """Each result under its fingerprint. One that is too long for the store's server is computed again next time."""
    kept = {}
    for domain, result in results.items():
        fingerprint, packed = workload.fingerprints[domain], pack(result)
        fits = len(packed) + len(f"{domain}{fingerprint}".encode()) <= connection.info.get(LARGEST_VALUE, math.inf)
        # An empty row must still replace the result of an earlier vintage.
        kept[domain] = (fingerprint, packed) if fits else ("", b"")
    return kept


def deal_work(plan: EstimationPlan, inputs: Inputs, past: Past, reused: dict[str, DomainResult]) -> Workload:
    """Deal the domains that are not `reused` into batches, each with its own rows and its own past."""
    unrevised_through, previous = plan.window.unrevised_through, past.to_build_on(plan)
    final = PublishedTotals.of_rows(
        previous[previous["measure"].isin(LEVELS) & (previous["month"] <= unrevised_through)]
    )
    reach = Reach(
        first_read=plan.window.first_month if past.has_a_vintage else 0,
        first_open=unrevised_through + 1,
        first_reopenable=plan.window.last_month - MAX_WINDOW_MONTHS + 1,
    )

    to_compute = [name for name in plan.domains if name not in reused]
    by_domain = split_by_domain(inputs, to_compute) if to_compute else []
    pasts = domain_pasts(plan, previous, final, past.histories | past.inherited, to_compute)
    batches = []
    for start in range(min(MAX_BATCHES, len(by_domain))):
        domains = by_domain[start::MAX_BATCHES]
        batches.append(Batch(plan, reach, domains, {one.domain: pasts[one.domain] for one in domains}))
    affected, first_month = _affected(plan, reused), first_month_to_build_on(plan)
    return Workload(plan, reach, {}, reused, affected, first_month, previous, final, past.histories, batches)


def _affected(plan: EstimationPlan, reused: Collection[str]) -> set[str]:
    """The domains to compute, and their ancestors."""
    to_compute = set(plan.domains).difference(reused)
    return to_compute | {parent for parent, leaves in plan.parents.items() if to_compute.intersection(leaves)}


def _fingerprints(settings: Methodology, plan: EstimationPlan, inputs: Inputs) -> dict[str, str]:
    surveyed = {
        variable: [(survey.name, survey.surveyed_periods, survey.has_column_per_variable) for survey in surveys]
        for variable, surveys in plan.surveys.items()
    }
    shared = (PRODUCT_VERSION, settings.methodology(), plan.custom_code, plan.window, surveyed, plan.parents)
    digest = hashlib.sha256(repr(shared).encode())
    digests = {domain: digest.copy() for domain in plan.domains}
    for name, table in sorted(inputs.tables.items()):
        sums = np.zeros(len(table["domain"].cat.categories), np.uint64)
        np.add.at(sums, codes(table, "domain"), table["row_hash"].to_numpy())
        for domain, total in zip(table["domain"].cat.categories, sums.tolist(), strict=True):
            if total and domain in digests:
                digests[domain].update(f"{name} {total}".encode())
    for key, benchmarks in plan.benchmarks.items():
        if key.domain in digests:
            digests[key.domain].update(repr((key.variable, benchmarks)).encode())

    # A parent's benchmark is shared anew if any of its domains changes.
    of_families = {family: hashlib.sha256() for family in plan.families.values()}
    for domain, family in sorted(plan.families.items()):
        of_families[family].update(digests[domain].digest())
    digests |= {domain: of_families[family] for domain, family in plan.families.items()}
    return {domain: digest.hexdigest() for domain, digest in digests.items()}
