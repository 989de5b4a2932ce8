"""Which domains a run has to compute, and what was published for them before."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.domain.restriction_sets import BENCHMARKS
from estimation.flags import Flag, names
from estimation.period import Month, Period
from schemas.settings import Methodology
from sql.figures import COLUMNS, figures_to_build_on
from sql.results import results_at
from tasks.run.estimate.kinds import require_same_kinds
from tasks.run.estimate.panels import DomainInput, split_by_domain
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.estimate.results import DomainResult, FinalFigures, FinalTotals, SeriesKey, unpack
from tasks.run.inputs import TOTAL, Inputs, codes
from tasks.versions import PRODUCT_VERSION

MAX_BATCHES = 8


@dataclass(frozen=True)
class Batch:
    plan: EstimationPlan
    domains: list[DomainInput]
    final: dict[str, FinalFigures]  # by domain


@dataclass(frozen=True)
class Workload:
    plan: EstimationPlan
    fingerprints: dict[str, str]  # by domain, of everything that its figures depend on
    reused: dict[str, DomainResult]
    affected: set[str]  # the domains to compute, and their ancestors
    first_month: Month  # the earliest of a final total that an open figure can rest on
    previous: pd.DataFrame  # their open figures, and their final totals from that month on
    final: dict[str, FinalTotals]  # by domain or parent
    batches: list[Batch]


def prepare_workload(
    connection: sa.Connection,
    base: int,
    settings: Methodology,
    plan: EstimationPlan,
    inputs: Inputs,
    reuse: bool = True,
) -> Workload:
    """`base` is the vintage to build on, or 0."""
    require_same_kinds(connection, base, plan)
    fingerprints = _fingerprints(settings, plan, inputs)
    stored = results_at(connection, base) if reuse else {}
    reused = {name: unpack(content) for name, (known, content) in stored.items() if fingerprints.get(name) == known}
    to_compute = [name for name in plan.domains if name not in reused]
    parents_to_sum = [parent for parent, leaves in plan.parents.items() if set(leaves) - reused.keys()]
    affected = {*to_compute, *parents_to_sum}

    previous, unrevised_through = pd.DataFrame(columns=COLUMNS), plan.window.unrevised_through
    earliest = min(calendar.periods[0].start for calendar in plan.calendars.values())
    if base:
        previous = figures_to_build_on(connection, base, earliest, unrevised_through, affected if reused else None)
    final_rows = previous[(previous["measure"] == "total") & (previous["month"] <= unrevised_through)]
    final = _final_totals(final_rows)
    benchmarked = _benchmarked(final_rows) if BENCHMARKS in plan.sets else {}

    def final_figures_of(domain: str) -> FinalFigures:
        return FinalFigures(final.get(domain, {}), final.get(TOTAL, {}), benchmarked.get(domain, set()))

    by_domain = split_by_domain(inputs, to_compute) if to_compute else []
    batches = []
    for start in range(min(MAX_BATCHES, len(by_domain))):
        domains = by_domain[start::MAX_BATCHES]
        batches.append(Batch(plan, domains, {one.domain: final_figures_of(one.domain) for one in domains}))
    return Workload(plan, fingerprints, reused, affected, earliest, previous, final, batches)


def _fingerprints(settings: Methodology, plan: EstimationPlan, inputs: Inputs) -> dict[str, str]:
    surveyed = {variable: [(s.name, s.surveyed_periods) for s in surveys] for variable, surveys in plan.surveys.items()}
    shared = (PRODUCT_VERSION, settings.methodology(), plan.custom_code, plan.window, surveyed, plan.parents)
    digest = hashlib.sha256(repr(shared).encode())
    digests = {domain: digest.copy() for domain in plan.domains}
    for name, table in sorted(inputs.tables.items()):
        sums = np.zeros(len(table["domain"].cat.categories), np.uint64)
        np.add.at(sums, codes(table, "domain"), table["row_hash"].to_numpy())
        for domain, total in zip(table["domain"].cat.categories, sums.tolist(), strict=True):
            if total and domain in digests:
                digests[domain].update(f"{name} {total}".encode())
    return {domain: digest.hexdigest() for domain, digest in digests.items()}


def _benchmarked(final_rows: pd.DataFrame) -> dict[str, set[str]]:
    aligned = (
        final_rows[final_rows["estimator"] == "aligned"].dropna(subset="estimate").sort_values(["month", "period"])
    )
    newest = aligned.drop_duplicates(["domain", "variable"], keep="last")
    flagged = newest[newest["flags"].str.contains(names(Flag.BENCHMARKED))]
    return {str(domain): set(variables) for domain, variables in flagged.groupby("domain")["variable"]}


def _final_totals(rows: pd.DataFrame) -> dict[str, FinalTotals]:
    periods = {label: Period.parse(label) for label in rows["period"].unique()}
    final: dict[str, FinalTotals] = {}
    columns = (rows[name].tolist() for name in ("domain", "period", "estimate", *SeriesKey._fields))
    for domain, label, total, *key in zip(*columns, strict=True):
        final.setdefault(domain, {}).setdefault(SeriesKey(*key), {})[periods[label]] = total
    return {
        domain: {key: dict(sorted(totals.items())) for key, totals in by_key.items()}
        for domain, by_key in final.items()
    }
