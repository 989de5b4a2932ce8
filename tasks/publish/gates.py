"""The release gates, which hold a vintage back until a person approves it.

What a person has approved does not hold a vintage again, so each gate judges only what is new since the released one.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Month, Period
from schemas.keys import WHOLE_SERIES, SeriesKey
from schemas.notices import Code, Notice, first_few
from schemas.rules import Rule
from sql.store.figures import COUNTS_KEY, LEVELS, response_counts_at
from sql.store.findings import load_findings
from sql.store.vintages import Vintage, all_vintages, last_months_after
from tasks.disclosure.decision import Withholding
from tasks.disclosure.notices import CONFIDENTIAL, withheld_series, withholding_gates
from tasks.estimate.workload import Workload
from tasks.periods import lengths_of
from tasks.publish.changes import relative_revisions
from tasks.publish.figure_arrays import FigureArrays
from tasks.publish.response_counts import newest_counts, response_rate, too_few_to_show
from tasks.run.scope import Run
from tasks.validate.validation import ValidationSummary

_NAMED = 3
_FIGURE = [*WHOLE_SERIES, "period", "base_period"]


def closed_gates(
    connection: sa.Connection,
    run: Run,
    validation: ValidationSummary,
    workload: Workload,
    changes: pd.DataFrame,
    counts: pd.DataFrame,
    withholding: Withholding | None,
) -> Iterator[Notice]:
    """The gates of `[release]` that these changes close."""
    release, plan = run.settings.release, workload.plan

    def gate(code: Code, subject: str, cases: pd.DataFrame, sizes: list[str]) -> Notice:
        names = [
            f"{domain} {period} ({variable}: {size})" if len(plan.calendars) > 1 else f"{domain} {period} ({size})"
            for (domain, variable, period), size in zip(cases[[*WHOLE_SERIES, "period"]].to_numpy(), sizes, strict=True)
        ]
        return Notice(code, f"{subject} in {first_few(names, _NAMED)}", series=_series_of(cases))

    def sizes_to_show(cases: pd.DataFrame, share: str, if_infinite: str) -> list[str]:
        """A total's growth or revision could give a business's value away."""
        hidden = dict.fromkeys(too_few_to_show(counts, plan.parents), "too few respondents to show")
        hidden |= dict.fromkeys(withheld_series(withholding), CONFIDENTIAL)
        return [
            hidden.get(SeriesKey(domain, variable)) or (f"{size:.1%}" if np.isfinite(size) else if_infinite)
            for domain, variable, size in cases[[*WHOLE_SERIES, share]].to_numpy()
        ]

    if release.max_growth is not None:
        first_judged = _first_judged(connection, run, workload)
        steep = excessive_growth(release.max_growth, workload.previous, changes, first_judged)
        if len(steep):
            subject = f"a total moves by over {release.max_growth:.1%} on the period before"
            yield gate(Code.GROWTH_GATE, subject, steep, sizes_to_show(steep, "growth", "from zero"))
    if release.max_revision is not None:
        revisions = relative_revisions(changes)
        large = revisions[revisions["revision"].abs() > release.max_revision]
        if len(large):
            sizes = sizes_to_show(large, "revision", "withdrawn, or from zero")
            yield gate(Code.REVISION_GATE, f"a total is revised by over {release.max_revision:.1%}", large, sizes)
    for name in dict.fromkeys(release.hold_on):
        if name in (rule.code for rule in Rule):
            yield from _warning_gate(connection, run, validation, name)
        else:
            yield from _flag_gate(run, workload.previous, changes, name)
    yield from withholding_gates(release, withholding)
    if release.min_response_rate is not None:
        released = response_counts_at(connection, run.base_number)
        rates = _rates_to_judge(counts, released, _first_judged(connection, run, workload))
        low = rates[rates["rate"] < release.min_response_rate].sort_values("rate")
        if len(low):
            subject = f"the response rate is below {release.min_response_rate:.1%}"
            yield gate(Code.RESPONSE_RATE_GATE, subject, low, [f"{rate:.1%}" for rate in low["rate"]])
    if release.hold_always:
        yield Notice(Code.HOLD_ALWAYS_GATE, "every vintage waits for approval, by hold_always")


def _series_of(rows: pd.DataFrame) -> tuple[SeriesKey, ...]:
    return tuple(dict.fromkeys(map(SeriesKey, rows["domain"], rows["variable"])))


def _first_judged(connection: sa.Connection, run: Run, workload: Workload) -> Month:
    """The month in which a new series' past ends. What an earlier vintage was held for must not become its past."""
    not_standing = last_months_after(connection, run.base_number)
    after_the_base = [run.base.last_month + 1] if run.base else []
    return min([workload.plan.window.last_month, *not_standing, *after_the_base])


def _ends_before(rows: pd.DataFrame, month: Month) -> "pd.Series[bool]":
    """Whether a later period of the same length had ended by that month."""
    return rows["month"] + lengths_of(rows["period"]) <= month


def excessive_growth(limit: float, released: pd.DataFrame, changes: pd.DataFrame, first_judged: Month) -> pd.DataFrame:
    """The periods that grow or shrink by more than `limit` on the one before, and did not when last released.

    Growth is taken from the totals, so it does not depend on the links. A new series' past is not judged.
    """
    before = _aligned_totals(released)
    after = pd.concat([before, _aligned_totals(changes)], ignore_index=True)
    after = after.drop_duplicates([*WHOLE_SERIES, "period"], keep="last")
    growth = _growth(after).merge(
        _growth(before), how="left", on=[*WHOLE_SERIES, "period", "month"], suffixes=("", "_was")
    )

    is_new_series = ~pd.MultiIndex.from_frame(growth[WHOLE_SERIES]).isin(pd.MultiIndex.from_frame(before[WHOLE_SERIES]))
    is_past = is_new_series & _ends_before(growth, first_judged)
    was_accepted = (growth["growth_was"].abs() > limit) & (growth["growth"] * growth["growth_was"] > 0)
    is_excessive = (growth["growth"].abs() > limit) & ~was_accepted & ~is_past
    return growth[is_excessive].sort_values("growth", key=abs, ascending=False)


def _aligned_totals(figures: pd.DataFrame) -> pd.DataFrame:
    totals = figures[FigureArrays(figures).where(estimator=["aligned"], measure=["total"], breakdown=[""])]
    types = dict.fromkeys([*WHOLE_SERIES, "period"], "str") | {"month": "int64", "estimate": "float64"}
    return totals[list(types)].astype(types)


def _growth(totals: pd.DataFrame) -> pd.DataFrame:
    """Each total's growth on the last earlier one of the same length. Of those that end together, the shortest's."""
    totals = totals.dropna(subset="estimate").sort_values("month")
    totals = totals.assign(length=lengths_of(totals["period"]))
    base = totals.groupby([*WHOLE_SERIES, "length"])["estimate"].shift()
    change = totals["estimate"] - base
    totals["growth"] = np.where(change == 0, 0, change / base.abs())  # infinite on a base of zero
    is_shortest = totals["length"] == totals.groupby([*WHOLE_SERIES, "month"])["length"].transform("min")
    return totals.loc[is_shortest, [*WHOLE_SERIES, "period", "month", "growth"]]


def _rates_to_judge(counts: pd.DataFrame, released: pd.DataFrame, first_judged: Month) -> pd.DataFrame:
    """The response rates of new periods, and the newest released one if it has fallen since it was accepted."""
    rates = counts.assign(rate=response_rate(counts))
    is_recent = rates.index.isin(newest_counts(rates).index) | ~_ends_before(rates, first_judged)
    accepted = released[COUNTS_KEY].assign(accepted_period=released["period"], accepted_rate=response_rate(released))
    rates = rates.merge(accepted, how="left", on=COUNTS_KEY)
    is_new_series = rates["accepted_period"].isna()
    is_new_period = rates["period"] > rates["accepted_period"]
    has_fallen = (rates["period"] == rates["accepted_period"]) & (rates["rate"] < rates["accepted_rate"])
    return rates[np.where(is_new_series, is_recent, is_new_period | has_fallen)]


def _was_in_force(run: Run, name: str) -> bool:
    """Whether `hold_on` had this name in the released vintage, so that all its cases there have been approved."""
    return run.base is not None and name in run.base.configuration.section("release").get("hold_on", [])


def _warning_gate(connection: sa.Connection, run: Run, validation: ValidationSummary, rule: str) -> Iterator[Notice]:
    """The gate on rows that newly break a rule. Rows are known by their cells, since their places may shift."""
    new_rows = failed = sum(count.failed for count in validation.counts if count.rule == rule)
    if failed and run.base and _was_in_force(run, rule):
        found, approved = validation.rows, load_findings(connection, run.base.summary.findings)
        is_new = ~found.loc[found["rule"] == rule, "cells"].isin(approved.loc[approved["rule"] == rule, "cells"])
        # Only so many rows are kept of each rule. Beyond them, the counts must tell.
        increase = failed - sum(count.failed for count in run.base.summary.validation if count.rule == rule)
        new_rows = max(int(is_new.sum()), increase)
    if new_rows:
        yield Notice(Code.HOLD_ON_GATE, f"{new_rows:,} row(s) newly break the rule {rule}", "see `panelalign findings`")


def _flag_gate(run: Run, released: pd.DataFrame, changes: pd.DataFrame, flag: str) -> Iterator[Notice]:
    """The gate on figures that newly carry a flag. A growth rate or a longer period may inherit an approved one's."""
    approved = _with_flag(released if _was_in_force(run, flag) else released[:0], flag)
    approved_figures = set(approved[_FIGURE].itertuples(index=False, name=None))
    approved_totals: dict[tuple[str, str], list[Period]] = {}
    for domain, variable, period, _ in approved.loc[approved["measure"].isin(LEVELS), _FIGURE].to_numpy():
        approved_totals.setdefault((domain, variable), []).append(Period.parse(period))

    def is_approved(domain: str, variable: str, period: str, base_period: str) -> bool:
        spans = [Period.parse(label) for label in (period, base_period) if label]
        totals = approved_totals.get((domain, variable), [])
        inherits = any(span.start <= total.start and total.end <= span.end for span in spans for total in totals)
        return inherits or (domain, variable, period, base_period) in approved_figures

    flagged = _with_flag(changes, flag)
    flagged = flagged.assign(length=lengths_of(flagged["period"])).sort_values(["length", "month", "domain"])
    new = flagged.loc[[not is_approved(*figure) for figure in flagged[_FIGURE].to_numpy()]]
    if names := list(dict.fromkeys(new["domain"] + " " + new["period"])):
        yield Notice(Code.HOLD_ON_GATE, f"the flag {flag} is new in {first_few(names, _NAMED)}", series=_series_of(new))


def _with_flag(rows: pd.DataFrame, flag: str) -> pd.DataFrame:
    """The aligned figures that carry a flag. Categories do not count, since small ones would hold every vintage."""
    figures = FigureArrays(rows)
    return rows[figures.carrying(flag) & figures.where(estimator=["aligned"], breakdown=[""])]


def unsettled_retractions(connection: sa.Connection, run: Run, last_month: Month) -> list[Vintage]:
    """The retracted vintages whose mistake the extracts may still hold, newest first.

    These are the ones with no release since, and those whose period this run is the first to reach again.
    """
    released_through = run.base.last_month if run.base else 0
    return [
        vintage
        for vintage in reversed(all_vintages(connection, "retracted"))
        if run.base_number < vintage.vintage or released_through < vintage.last_month <= last_month
    ]


def retraction_gate(run: Run, input_digest: str, retracted: list[Vintage]) -> Iterator[Notice]:
    """The gate that keeps the next poll from publishing a retracted mistake again.

    A person's `run` passes, since a period may have been retracted only for being early.
    """
    repeated = [one for one in retracted if one.summary.input_digest == input_digest]
    if run.unattended and retracted:
        text = f"vintage {retracted[0].vintage} was retracted, and this run was not started by a person"
        yield Notice(Code.RETRACTION_GATE, text)
    elif run.kind != "run" and repeated:
        yield Notice(Code.RETRACTION_GATE, f"vintage {repeated[0].vintage} was retracted, and had the same input")
