"""How much of each slower survey's population a frame lacks."""

import numpy as np

from estimation.core.arrays import divide
from estimation.reconcile.partial_frames import FrameComparison, FrameGap
from tasks.estimate.frames.changes import frame_changes
from tasks.estimate.frames.listing import Surveyed, listed, usual_size, weighted
from tasks.estimate.panels import DomainInput


def compare_frames(domain: DomainInput, surveys: list[Surveyed], months: dict[str, int]) -> tuple[FrameComparison, ...]:
    """`surveys` lists the most frequent first. `months` has the period of each survey, with responses or not."""
    comparisons, frames = [], domain.frame or {}
    for frequent in surveys:
        name, frame = frequent[0].name, frequent[1].frame
        if slower := {other: length for other, length in months.items() if length > months[name]}:
            responding = [other for other in surveys if other[0].name in slower]
            gaps = tuple(_gap(frequent, other) for other in responding)
            slower_frames = [(frames[other], length) for other, length in slower.items() if other in frames]
            changes = frame_changes(frame, frequent, slower_frames, responding) if frame and slower_frames else ()
            comparisons.append(FrameComparison(name, gaps, changes))
    return tuple(comparisons)


def _gap(frequent: Surveyed, slower: Surveyed) -> FrameGap:
    """Over the periods in which both have a population, or over the last year of those if that gives more."""
    (_, frequent_panel), (slower_plan, slower_panel) = frequent, slower
    share_of_units = float(1 - divide(usual_size(frequent_panel), usual_size(slower_panel), otherwise=1))
    frame, slower_frame = frequent_panel.frame, slower_panel.frame
    if frame is None or slower_frame is None or not np.isin(frame["unit"], slower_frame["unit"]).any():
        return FrameGap(slower_plan.name, share_of_units, None)

    responses = weighted(slower_panel)
    is_listed = listed(frame, slower_panel.units, slower_plan.periods)
    whole, lacking = responses.sum(axis=0), (responses * ~is_listed).sum(axis=0)
    has_population = listed(frame, np.unique(frame["unit"]), slower_plan.periods).any(axis=0)
    ends = np.array([period.end for period in slower_plan.periods])
    counts = has_population & (whole > 0)
    in_last_year = counts & (ends > ends[counts].max(initial=0) - 12)
    share = max(float(divide(lacking[periods].sum(), whole[periods].sum())) for periods in (counts, in_last_year))
    return FrameGap(slower_plan.name, share_of_units, share)
