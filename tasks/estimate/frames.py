"""How the frames of a domain's surveys differ: what a frequent one lacks, and where it was widened or narrowed."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.period import Period
from estimation.reconcile.partial_frames import (
    LACKING_SHARE,
    STILL_LACKING_SHARE,
    FrameChange,
    FrameComparison,
    FrameGap,
)
from tasks.estimate.panels import DomainInput, DomainPanel
from tasks.estimate.plan import SurveyPlan
from tasks.estimate.populations import Rows

Surveyed = tuple[SurveyPlan, DomainPanel]


# The number of units must change by this share at once.
CHANGED_SHARE = 0.25


def _listed(frame: Rows, units: Integers, periods: tuple[Period, ...]) -> Booleans:
    """Whether the frame lists each of the sorted `units` at some time in each period, (units, T)."""
    rows = np.flatnonzero(np.isin(frame["unit"], units))
    starts, ends = np.array([(period.start, period.end) for period in periods]).T
    touches = (frame["first_month"][rows, None] <= ends) & (frame["last_month"][rows, None] >= starts)
    is_listed = np.zeros((len(units), len(periods)), bool)
    np.logical_or.at(is_listed, np.searchsorted(units, frame["unit"][rows]), touches)
    return is_listed


def usual_size(built: DomainPanel) -> float:
    """The mean number of units, over the periods that have any."""
    sizes = built.panel.row_counts @ (built.panel.strata >= 0)
    return float(divide(sizes.sum(), (sizes > 0).sum()))


def _weighted(built: DomainPanel) -> Floats:
    """What each response stands for, without its sign, (respondents, T)."""
    sizes: Floats = built.panel.design_weights * np.abs(np.nan_to_num(built.panel.values))
    return sizes


def compare_frames(domain: DomainInput, surveys: list[Surveyed], months: dict[str, int]) -> tuple[FrameComparison, ...]:
    """Each frame beside the slower ones. `surveys` has the most frequent first, and `months` every survey's period."""
    comparisons, frames = [], domain.frame or {}
    for frequent in surveys:
        name, frame = frequent[0].name, frequent[1].frame
        if slower := {other: length for other, length in months.items() if length > months[name]}:
            responding = [other for other in surveys if other[0].name in slower]
            gaps = tuple(_gap(frequent, other) for other in responding)
            slower_frames = [(frames[other], length) for other, length in slower.items() if other in frames]
            changes = _frame_changes(frame, frequent, slower_frames, responding) if frame and slower_frames else ()
            comparisons.append(FrameComparison(name, gaps, changes))
    return tuple(comparisons)


def _gap(frequent: Surveyed, slower: Surveyed) -> FrameGap:
    """What a frame lacks, over the periods in which both have units, or over their last year if that gives more."""
    (_, frequent_panel), (slower_plan, slower_panel) = frequent, slower
    share_of_units = float(1 - divide(usual_size(frequent_panel), usual_size(slower_panel), otherwise=1))
    frame, slower_frame = frequent_panel.frame, slower_panel.frame
    if frame is None or slower_frame is None or not np.isin(frame["unit"], slower_frame["unit"]).any():
        return FrameGap(slower_plan.name, share_of_units, None)

    responses = _weighted(slower_panel)
    is_listed = _listed(frame, slower_panel.units, slower_plan.periods)
    whole, lacking = responses.sum(axis=0), (responses * ~is_listed).sum(axis=0)
    has_population = _listed(frame, np.unique(frame["unit"]), slower_plan.periods).any(axis=0)
    ends = np.array([period.end for period in slower_plan.periods])
    counts = has_population & (whole > 0)
    in_last_year = counts & (ends > ends[counts].max(initial=0) - 12)
    share = max(float(divide(lacking[periods].sum(), whole[periods].sum())) for periods in (counts, in_last_year))
    return FrameGap(slower_plan.name, share_of_units, share)


def _frame_changes(
    frame: Rows, frequent: Surveyed, slower_frames: list[tuple[Rows, int]], slower: list[Surveyed]
) -> tuple[FrameChange, ...]:
    """Where the office has widened or narrowed a frame, as moves across a cut-off, seasons and deaths do not.

    Each slower frame comes with the length of its periods. A change is measured on the frequent survey's answers.
    """
    (plan, built), units = frequent, np.unique(frame["unit"])
    is_listed = _listed(frame, units, plan.periods)
    sizes = is_listed.sum(axis=0)
    is_sudden = np.abs(np.diff(sizes)) > CHANGED_SHARE * np.maximum(sizes[1:], sizes[:-1])

    def share_in(column: int, some: Integers) -> float:
        responses = _weighted(built)[:, column]
        return float(divide(responses[np.isin(built.units, some)].sum(), responses.sum()))

    changes = []
    for column in (np.flatnonzero(is_sudden) + 1).tolist():
        period, is_wider = plan.periods[column], bool(sizes[column] > sizes[column - 1])
        existed_before, exists_now = np.zeros((2, len(units)), bool)
        for other, months in slower_frames:
            existed_before |= _listed(other, units, (Period(period.start - months, 1),))[:, 0]
            exists_now |= _listed(other, units, (period,))[:, 0]
        joining = units[is_listed[:, column] & ~is_listed[:, :column].any(axis=1) & existed_before]
        leaving = units[is_listed[:, column - 1] & ~is_listed[:, column:].any(axis=1) & exists_now]
        step = float(divide(1 - share_in(column, joining), 1 - share_in(column - 1, leaving)))
        is_material = 0 < step < 1 - LACKING_SHARE if is_wider else step > 1 + LACKING_SHARE
        if is_material:
            shown = _shown_by_slower(frame, joining if is_wider else leaving, period, is_wider, slower)
            if shown is not False:
                changes.append(FrameChange(period, step, is_confirmed=bool(shown)))
    return tuple(changes)


def _shown_by_slower(frame: Rows, units: Integers, period: Period, before: bool, slower: list[Surveyed]) -> bool | None:
    """Whether the units had a total while the frame lacked them, before the period or from it on. None if unknown."""
    for plan, built in slower:
        responses = _weighted(built)
        on_that_side = [other.end < period.start if before else other.start >= period.start for other in plan.periods]
        columns = np.flatnonzero(np.array(on_that_side) & responses.any(axis=0))
        if len(columns):
            nearest = columns[-1] if before else columns[0]
            is_lacking = np.isin(built.units, units) & ~_listed(frame, built.units, (plan.periods[nearest],))[:, 0]
            return bool(responses[is_lacking, nearest].sum() > STILL_LACKING_SHARE * responses[:, nearest].sum())
    return None


def strata_beyond(domain: DomainInput, survey: str, panels: dict[str, DomainPanel]) -> list[tuple[str, str]]:
    """The strata that a survey's frame lacks, and that another survey sees without asking them for the variable.

    Each comes as its name and its survey. `panels` are those of the surveys that have the variable.
    """
    own, names = panels[survey], []
    for other in sorted(domain.responses.keys() - {survey}):
        lacking = None
        if other not in panels:
            lacking = _out_of_reach(domain, other, list(panels.values()))
        elif panels[other].not_asked:
            # Its totals give way to those of a survey that lacks nothing, so a narrower one must not pass for that.
            lacking = _out_of_reach(domain, other, [own])
            if lacking is None and usual_size(own) < (1 - LACKING_SHARE) * usual_size(panels[other]):
                lacking = panels[other].not_asked
        names += [(name, other) for name in lacking or []]
    return names


def _out_of_reach(domain: DomainInput, survey: str, panels: list[DomainPanel]) -> list[str] | None:
    """The survey's responding strata of which the panels have no unit. None where units cannot be matched."""
    if domain.frame is None:
        return None
    frame, responses = domain.frame[survey], domain.responses[survey]
    is_reached = np.isin(frame["unit"], np.concatenate([built.frame["unit"] for built in panels if built.frame]))
    if not is_reached.any():
        return None
    responding = responses["stratum"][~np.isnan(responses["value"])]
    return [domain.stratum_names[code] for code in np.setdiff1d(responding, frame["stratum"][is_reached])]
