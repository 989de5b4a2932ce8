"""How the frame of a frequent survey differs from those of the slower ones, in one domain."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.level.coverage.frames import LACKING_SHARE, FrameComparison, FrameGap
from estimation.period import Period
from tasks.run.estimate.panels import DomainInput, DomainPanel
from tasks.run.estimate.plan import SurveyPlan
from tasks.run.estimate.populations import Rows

Surveyed = tuple[SurveyPlan, DomainPanel]
# A frame is narrowed if this share of its units goes at once. Fewer may have died, unknown to the slower frame.
NARROWED_SHARE = 0.25


def compare_frames(domain: DomainInput, surveys: list[Surveyed], months: dict[str, int]) -> tuple[FrameComparison, ...]:
    """`surveys` lists the most frequent first. `months` has the period of each survey, with responses or not."""
    comparisons = []
    for frequent in surveys:
        name = frequent[0].name
        if slower := {other: length for other, length in months.items() if length > months[name]}:
            gaps = tuple(_gap(domain, frequent, other) for other in surveys if other[0].name in slower)
            comparisons.append(FrameComparison(name, gaps, _steps(domain, frequent, slower)))
    return tuple(comparisons)


def _steps(domain: DomainInput, frequent: Surveyed, slower: dict[str, int]) -> dict[Period, float]:
    """Where units that a slower frame has long listed join or leave this one, by their share of its own total."""
    (plan, built), frames = frequent, domain.frame or {}
    if not slower.keys() & frames.keys():
        return {}
    units, has_stay = np.unique(frames[plan.name]["unit"]), _stays(frames[plan.name], plan.periods)
    is_listed = _by_unit(frames[plan.name], has_stay, units)
    was_in_slower, stays_in_slower = np.zeros((2, *is_listed.shape), bool)
    for name in slower.keys() & frames.keys():
        for listed, lag in ((was_in_slower, -slower[name]), (stays_in_slower, slower[name])):
            months = tuple(Period(period.start + lag, 1) for period in plan.periods)
            listed |= _by_unit(frames[name], _stays(frames[name], months), units)
    joins = (is_listed & was_in_slower)[:, 1:] & ~is_listed[:, :-1]
    leaves = (~is_listed & stays_in_slower)[:, 1:] & is_listed[:, :-1]
    leaves &= leaves.sum(axis=0) > NARROWED_SHARE * is_listed[:, :-1].sum(axis=0)

    weighted, respondents = _weighted(built), np.searchsorted(units, built.units)
    staying_now = 1 - divide((weighted[:, 1:] * joins[respondents]).sum(axis=0), weighted[:, 1:].sum(axis=0))
    staying_before = 1 - divide((weighted[:, :-1] * leaves[respondents]).sum(axis=0), weighted[:, :-1].sum(axis=0))
    steps = zip(plan.periods[1:], divide(staying_now, staying_before).tolist(), strict=True)
    return {period: step for period, step in steps if step > 0 and abs(step - 1) > LACKING_SHARE}


def _gap(domain: DomainInput, frequent: Surveyed, slower: Surveyed) -> FrameGap:
    """Over the periods in which both have a population, or over the last year of those if that gives more."""
    (frequent_plan, frequent_panel), (slower_plan, slower_panel) = frequent, slower
    share_of_units = float(1 - divide(_usual_size(frequent_panel), _usual_size(slower_panel), otherwise=1))
    frames = domain.frame
    if frames is None or not np.isin(frames[frequent_plan.name]["unit"], frames[slower_plan.name]["unit"]).any():
        return FrameGap(slower_plan.name, share_of_units, None)

    stays = _stays(frames[frequent_plan.name], slower_plan.periods)
    is_listed = _by_unit(frames[frequent_plan.name], stays, slower_panel.units)
    weighted = _weighted(slower_panel)
    whole, lacking = weighted.sum(axis=0), (weighted * ~is_listed).sum(axis=0)
    ends = np.array([period.end for period in slower_plan.periods])
    counts = stays.any(axis=0) & (whole > 0)
    in_last_year = counts & (ends > ends[counts].max(initial=0) - 12)
    share = max(float(divide(lacking[periods].sum(), whole[periods].sum())) for periods in (counts, in_last_year))
    return FrameGap(slower_plan.name, share_of_units, share)


def _stays(frame: Rows, periods: tuple[Period, ...]) -> Booleans:
    """Whether each row of the frame touches each period, (rows, T)."""
    starts, ends = np.array([(period.start, period.end) for period in periods]).T
    touches: Booleans = (frame["first_month"][:, None] <= ends) & (frame["last_month"][:, None] >= starts)
    return touches


def _by_unit(frame: Rows, stays: Booleans, units: Integers) -> Booleans:
    """Whether the frame lists each of the sorted `units` in each period."""
    is_listed, is_wanted = np.zeros((len(units), stays.shape[1]), bool), np.isin(frame["unit"], units)
    np.logical_or.at(is_listed, np.searchsorted(units, frame["unit"][is_wanted]), stays[is_wanted])
    return is_listed


def _weighted(built: DomainPanel) -> Floats:
    """What each response stands for, without its sign."""
    weighted: Floats = built.panel.design_weights * np.abs(np.nan_to_num(built.panel.values))
    return weighted


def _usual_size(built: DomainPanel) -> float:
    sizes = built.panel.row_counts @ (built.panel.strata >= 0)
    return float(divide(sizes.sum(), (sizes > 0).sum()))
