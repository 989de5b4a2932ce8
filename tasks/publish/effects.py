"""What reopening a final period would publish for it, worked out by the reopening's own steps."""

from dataclasses import replace
from functools import cache

import numpy as np

from estimation.core.period import Month, Period
from estimation.reconcile.intake import first_month_to_reopen
from estimation.reconcile.series import Series
from schemas.errors import RefusalError
from schemas.keys import SeriesKey
from schemas.vintage import Cause, EffectOnFinal
from tasks.estimate.aligned import AlignedDomains, SeriesInput, aligned_series
from tasks.estimate.workload import Workload
from tasks.run.scope import Run

# So many series are computed again, at most. Further notes give no figure.
MAX_REHEARSED = 500


def effects_on_final(causes: list[Cause], run: Run, workload: Workload, domains: AlignedDomains) -> list[EffectOnFinal]:
    """The published total of each final period with a cause, and the one that a reopening would put in its place."""
    plan, rehearsed = workload.plan, 0

    @cache
    def family_of(family: str, variable: str) -> tuple[str, ...]:
        names = [domain for domain, own in plan.families.items() if own == family] or [family]
        return tuple(name for name in names if SeriesKey(name, variable) in domains.inputs)

    @cache
    def reopened(family: tuple[str, ...], variable: str, first_open: Month) -> dict[str, Series] | None:
        nonlocal rehearsed
        rehearsed += len(family)
        # A reopening that stretches the window, or reads responses that --as-of leaves out, has other estimates.
        stretches = Period.containing(first_open, run.settings.longest_period).start < plan.window.first_month
        # A part also depends on its whole and on the other parts, which this does not compute again.
        if variable in plan.tables.moved or stretches or run.extract_range.as_of or rehearsed > MAX_REHEARSED:
            return None
        inputs = [_after_the_run(workload, domains, SeriesKey(name, variable), first_open) for name in family]
        reach = replace(workload.reach, first_open=first_open)
        try:
            return {name: one.series for name, one in aligned_series(plan, variable, inputs, reach).items()}
        except RefusalError:
            return None

    effects = []
    for cause in causes:
        key = SeriesKey(cause.domain, cause.variable)
        if key not in domains.inputs or not cause.period:
            continue
        _, past = domains.inputs[key]
        period, periods = Period.parse(cause.period), plan.calendars[cause.variable].periods
        if period not in periods or period.start not in {final.start for final in past.final}:
            continue
        family = family_of(plan.families.get(cause.domain, cause.domain), cause.variable)
        first_open = first_month_to_reopen(period, (domains.histories[key._replace(domain=name)] for name in family))
        series = reopened(family, cause.variable, first_open)
        effect = EffectOnFinal(
            **cause.model_dump(),
            published=_total(_published(domains, key), periods.index(period)),
            reopened=_total(series[cause.domain], periods.index(period)) if series else None,
            reopen_from="" if first_open == period.start else str(Period(first_open, 1)),
        )
        effects.append(effect)
    return effects


def _published(domains: AlignedDomains, key: SeriesKey) -> Series:
    return domains.results[key.domain].aligned.series[key]


def _total(series: Series, position: int) -> float | None:
    return None if np.isnan(series.totals[position]) else float(series.totals[position])


def _after_the_run(workload: Workload, domains: AlignedDomains, key: SeriesKey, first_open: Month) -> SeriesInput:
    """A series' input, with the past that a reopening from `first_open` would find once this run has published."""
    (stacked, past), series = domains.inputs[key], _published(domains, key)
    periods = workload.plan.calendars[key.variable].periods
    totals = {
        **past.final,
        **{periods[index]: series.totals[index] for index in np.flatnonzero(series.published)},
    }
    past = replace(
        past,
        final={period: float(totals[period]) for period in sorted(totals) if period.end < first_open},
        overall={period: total for period, total in past.overall.items() if period.end < first_open},
        history=domains.histories[key],
        totals={period: float(totals[period]) for period in totals if not np.isnan(totals[period])},
    )
    return stacked, past
