"""Where an office has widened or narrowed a frame. Moves across a cut-off, seasons and deaths are not that."""

import numpy as np

from estimation.core.arrays import Integers, divide
from estimation.core.period import Period
from estimation.reconcile.partial_frames import LACKING_SHARE, STILL_LACKING_SHARE, FrameChange
from tasks.estimate.frames.listing import Surveyed, listed, weighted
from tasks.estimate.populations import Rows

# The number of units must change by this share at once.
CHANGED_SHARE = 0.25


def frame_changes(
    frame: Rows, frequent: Surveyed, slower_frames: list[tuple[Rows, int]], slower: list[Surveyed]
) -> tuple[FrameChange, ...]:
    """Each slower frame comes with the length of its periods. A change is measured on the frequent survey's answers."""
    (plan, built), units = frequent, np.unique(frame["unit"])
    is_listed = listed(frame, units, plan.periods)
    sizes = is_listed.sum(axis=0)
    is_sudden = np.abs(np.diff(sizes)) > CHANGED_SHARE * np.maximum(sizes[1:], sizes[:-1])

    def share_in(column: int, some: Integers) -> float:
        responses = weighted(built)[:, column]
        return float(divide(responses[np.isin(built.units, some)].sum(), responses.sum()))

    changes = []
    for column in (np.flatnonzero(is_sudden) + 1).tolist():
        period, is_wider = plan.periods[column], bool(sizes[column] > sizes[column - 1])
        existed_before, exists_now = np.zeros((2, len(units)), bool)
        for other, months in slower_frames:
            existed_before |= listed(other, units, (Period(period.start - months, 1),))[:, 0]
            exists_now |= listed(other, units, (period,))[:, 0]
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
        responses = weighted(built)
        on_that_side = [other.end < period.start if before else other.start >= period.start for other in plan.periods]
        columns = np.flatnonzero(np.array(on_that_side) & responses.any(axis=0))
        if len(columns):
            nearest = columns[-1] if before else columns[0]
            is_lacking = np.isin(built.units, units) & ~listed(frame, built.units, (plan.periods[nearest],))[:, 0]
            return bool(responses[is_lacking, nearest].sum() > STILL_LACKING_SHARE * responses[:, nearest].sum())
    return None
