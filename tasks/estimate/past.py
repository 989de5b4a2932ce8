"""What was published before a run, in the form that each domain's estimation needs."""

from collections.abc import Collection
from dataclasses import dataclass, field

import pandas as pd
import sqlalchemy as sa

from estimation.core.flags import Flag
from estimation.core.period import Month, Period
from estimation.reconcile.history import LevelHistory, SeriesPast
from schemas.errors import RefusalError
from schemas.keys import ALIGNED, ESTIMATED_SERIES, KEY, EstimatorKey, SeriesKey
from sql.store.figures import (
    ALONE,
    COLUMNS,
    LEVELS,
    figures_at,
    figures_to_build_on,
    newest_figures,
    without_categories,
)
from sql.store.tables import figures
from sql.store.vintages import get_vintage
from tasks.estimate.histories import Histories, histories_at, inherited_histories, was_published_as
from tasks.estimate.plan import EstimationPlan
from tasks.periods import first_months_of, lengths_of
from tasks.run.inputs import TOTAL


@dataclass(frozen=True)
class Past:
    """What earlier runs have published. `Past()` is that of a first run."""

    has_a_vintage: bool = False
    figures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))  # each one's newest version
    histories: Histories = field(default_factory=dict)
    inherited: Histories = field(default_factory=dict)  # of the series that release 0.1.0 left without a history

    def to_build_on(self, plan: EstimationPlan) -> pd.DataFrame:
        """The open figures, and the final totals and ratios that an open figure can rest on."""
        rows = self.figures
        is_needed = (rows["month"] > plan.window.unrevised_through) | rows["measure"].isin(LEVELS)
        return rows[is_needed & (rows["month"] >= first_month_to_build_on(plan))]

    def after(self, changes: pd.DataFrame, histories: Histories) -> "Past":
        """The past once a vintage with these changed figures and these histories has been released."""
        figures = pd.concat([self.figures, changes[COLUMNS]]) if len(self.figures) else changes[COLUMNS]
        return Past(True, newest_figures(figures), self.histories | histories)


def read_past(
    connection: sa.Connection, base: int, plan: EstimationPlan, domains: Collection[str] | None = None
) -> Past:
    """As much of the vintage `base` as the plan builds on, with the figures of these domains or of all."""
    if not base:
        return Past()
    _require_same_kinds(connection, base, plan)
    _require_same_ratios(connection, base, plan)
    first_month, histories = first_month_to_build_on(plan), histories_at(connection, base)
    figures = figures_to_build_on(connection, base, first_month, plan.window.unrevised_through, domains)
    return Past(True, figures, histories, inherited_histories(connection, base, plan, histories))


def first_month_to_build_on(plan: EstimationPlan) -> Month:
    """The first month of the earliest base of a growth rate, or of a benchmark that has open months."""
    spans = {benchmark.span for benchmarks in plan.benchmarks.values() for benchmark in benchmarks}
    of_benchmarks = [span.start for span in spans if span.end > plan.window.unrevised_through]
    return min([*of_benchmarks, *(calendar.periods[0].start for calendar in plan.calendars.values())])


@dataclass(frozen=True)
class PublishedTotals:
    """Totals and ratios as they were published, by estimator, series and period."""

    by_domain: dict[str, dict[EstimatorKey, dict[SeriesKey, dict[Period, float]]]]

    @classmethod
    def of_rows(cls, rows: pd.DataFrame) -> "PublishedTotals":
        labels = rows["period"].tolist()
        periods = {label: Period.parse(label) for label in set(labels)}
        by_key: dict[tuple[str, ...], dict[Period, float]] = {}
        keys = zip(*(rows[name].tolist() for name in ESTIMATED_SERIES), strict=True)
        for key, label, total in zip(keys, labels, rows["estimate"].tolist(), strict=True):
            by_key.setdefault(key, {})[periods[label]] = total
        published = cls({})
        for (*series, estimator, survey), totals in by_key.items():
            of_estimator = published.by_domain.setdefault(series[0], {}).setdefault(EstimatorKey(estimator, survey), {})
            of_estimator[SeriesKey(*series)] = dict(sorted(totals.items()))
        return published

    def in_domain(self, estimator: EstimatorKey, domain: str) -> dict[SeriesKey, dict[Period, float]]:
        return self.by_domain.get(domain, {}).get(estimator, {})

    def of(self, estimator: EstimatorKey, series: SeriesKey) -> dict[Period, float]:
        return self.in_domain(estimator, series.domain).get(series, {})

    def only(self, *domains: str) -> "PublishedTotals":
        return PublishedTotals({domain: self.by_domain.get(domain, {}) for domain in domains})


@dataclass(frozen=True)
class DomainPast:
    """What has been published that one domain must stay in line with."""

    final: PublishedTotals  # its own, and TOTAL's
    lacked_strata: PublishedTotals  # those of its final totals that did
    aligned: dict[str, SeriesPast]  # by variable


def domain_pasts(
    plan: EstimationPlan, previous: pd.DataFrame, final: PublishedTotals, histories: Histories, domains: list[str]
) -> dict[str, DomainPast]:
    """Deal the `previous` figures to the domains, as values. No later step reads a stored figure."""
    totals = _before_the_fit(without_categories(previous[previous["measure"] == "total"]), plan.tables.moved)
    final_rows = totals[totals["month"] <= plan.window.unrevised_through]
    final_before_fit = PublishedTotals.of_rows(final_rows) if plan.tables.moved else final
    lacked_strata = PublishedTotals.of_rows(final_rows[was_published_as(final_rows, Flag.NOT_ASKED)])
    aligned = totals[(totals["estimator"] == "aligned") & totals["estimate"].notna()]
    benchmarked = PublishedTotals.of_rows(aligned[was_published_as(aligned, Flag.BENCHMARKED)])
    # A factor may have to be read off the totals of a benchmarked series, or of one with a partial frame.
    may_have_partial_frames = len(set(plan.survey_months.values())) > 1
    every = PublishedTotals.of_rows(aligned if may_have_partial_frames or benchmarked.by_domain else aligned[:0])

    def past_of(key: SeriesKey) -> SeriesPast:
        return SeriesPast(
            final=final_before_fit.of(ALIGNED, key),
            overall=final.of(ALIGNED, key._replace(domain=TOTAL)),
            history=histories.get(key, LevelHistory()),
            totals=every.of(ALIGNED, key),
            benchmarked=frozenset(benchmarked.of(ALIGNED, key)),
            lacked_strata=frozenset(lacked_strata.of(ALIGNED, key)),
        )

    return {
        domain: DomainPast(
            final=final.only(domain, TOTAL),
            lacked_strata=lacked_strata.only(domain),
            aligned={variable: past_of(SeriesKey(domain, variable)) for variable in plan.calendars},
        )
        for domain in domains
    }


def _before_the_fit(totals: pd.DataFrame, moved: set[str]) -> pd.DataFrame:
    """A `moved` variable gets as aligned totals those that it had before it was made to add up, if any."""
    is_before_fit = totals["estimator"] == ALONE
    if not is_before_fit.any():
        return totals
    is_in_force = totals["variable"].isin(moved) & ~was_published_as(totals, Flag.WITHDRAWN)
    both = pd.concat([totals[~is_before_fit], totals[is_before_fit & is_in_force].assign(estimator="aligned")])
    return both.drop_duplicates(KEY, keep="last")


def _require_same_kinds(connection: sa.Connection, base: int, plan: EstimationPlan) -> None:
    """A variable's kind cannot change under final figures, or an average would be compared with a sum."""
    published = get_vintage(connection, base).configuration
    for variable, calendar in plan.calendars.items():
        if published.kind_of(variable) == calendar.kind:
            continue
        totals = figures_at(connection, base, figures.c.measure == "total", estimator=["aligned"], variable=[variable])
        is_longer = lengths_of(totals["period"]) > lengths_of(totals["period"]).min()
        if (is_longer & (totals["month"] <= plan.window.unrevised_through)).any():
            first = Period(int(first_months_of(totals["period"]).min()), 1)
            raise RefusalError(
                f"variable {variable} has final figures of the kind {published.kind_of(variable)}, and is now set to "
                f"{calendar.kind}; run `panelalign revise --reopen {first}`, or publish it under a new name"
            )


def _require_same_ratios(connection: sa.Connection, base: int, plan: EstimationPlan) -> None:
    """What a ratio divides cannot change under final figures, or its growth would compare two different things."""
    published = get_vintage(connection, base).configuration.ratios
    for name in (name for name, pair in plan.tables.ratios.items() if published.get(name) != pair):
        is_final = figures.c.month <= plan.window.unrevised_through
        rows = figures_at(connection, base, is_final, estimator=["aligned"], variable=[name], measure=LEVELS)
        writers = (
            get_vintage(connection, number) for number in rows.dropna(subset="estimate")["vintage"].unique().tolist()
        )
        if any(vintage.configuration.ratios.get(name) != plan.tables.ratios[name] for vintage in writers):
            first = Period(int(first_months_of(rows["period"]).min()), 1)
            raise RefusalError(
                f"the ratio {name} has final figures under another definition; run `panelalign revise --reopen "
                f"{first}`, or publish it under a new name"
            )
