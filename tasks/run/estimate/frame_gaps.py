"""How much of a slower survey's population the frame of a more frequent one lacks, in one domain."""

import numpy as np

from estimation.arrays import Booleans, divide
from estimation.domain.partial_frames import FrameGap
from estimation.period import Period
from tasks.run.estimate.panels import DomainInput, DomainPanel
from tasks.run.estimate.plan import SurveyPlan
from tasks.run.estimate.populations import Rows

Surveyed = tuple[SurveyPlan, DomainPanel]


def find_frame_gaps(domain: DomainInput, surveys: list[Surveyed]) -> tuple[FrameGap, ...]:
    """`surveys` lists the most frequent first."""
    return tuple(
        _gap(domain, frequent, slower)
        for frequent in surveys
        for slower in surveys
        if frequent[0].periods[0].months < slower[0].periods[0].months
    )


def _gap(domain: DomainInput, frequent: Surveyed, slower: Surveyed) -> FrameGap:
    """Over the periods in which both have a population, or over the last year of those if that gives more."""
    (frequent_plan, frequent_panel), (slower_plan, slower_panel) = frequent, slower
    share_of_units = float(1 - divide(_usual_size(frequent_panel), _usual_size(slower_panel), otherwise=1))
    frames = domain.frame
    if frames is None or not np.isin(frames[frequent_plan.name]["unit"], frames[slower_plan.name]["unit"]).any():
        return FrameGap(frequent_plan.name, slower_plan.name, share_of_units, None)

    frame, units = frames[frequent_plan.name], slower_panel.units
    stays = _stays(frame, slower_plan.periods)
    is_listed = np.zeros((len(units), len(slower_plan.periods)), bool)
    responded = np.isin(frame["unit"], units)
    np.logical_or.at(is_listed, np.searchsorted(units, frame["unit"][responded]), stays[responded])

    weighted = slower_panel.panel.design_weights * np.abs(np.nan_to_num(slower_panel.panel.values))
    whole, lacking = weighted.sum(axis=0), (weighted * ~is_listed).sum(axis=0)
    ends = np.array([period.end for period in slower_plan.periods])
    counts = stays.any(axis=0) & (whole > 0)
    in_last_year = counts & (ends > ends[counts].max(initial=0) - 12)
    share = max(float(divide(lacking[periods].sum(), whole[periods].sum())) for periods in (counts, in_last_year))
    return FrameGap(frequent_plan.name, slower_plan.name, share_of_units, share)


def _stays(frame: Rows, periods: tuple[Period, ...]) -> Booleans:
    """Whether each row of the frame touches each period, (rows, T)."""
    starts, ends = np.array([(period.start, period.end) for period in periods]).T
    touches: Booleans = (frame["first_month"][:, None] <= ends) & (frame["last_month"][:, None] >= starts)
    return touches


def _usual_size(built: DomainPanel) -> float:
    sizes = built.panel.row_counts @ (built.panel.strata >= 0)
    return float(divide(sizes.sum(), (sizes > 0).sum()))
