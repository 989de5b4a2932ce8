"""With `late_benchmarks = "reopen"`, a run that finds a benchmark for final periods starts again as a reopening."""

from dataclasses import replace

from estimation.core.period import Period
from tasks.estimate.levels import current_histories
from tasks.run.handovers import Aligned
from tasks.run.opening import OpenStore


def reopening_for_late_benchmarks(opened: OpenStore, aligned: Aligned) -> OpenStore | None:
    """Only a new or changed benchmark does that. A typing error in an open month must not reopen a year."""
    if opened.project.settings.revision.late_benchmarks != "reopen":
        return None
    workload = aligned.prepared.workload
    histories = current_histories(workload.plan, workload.histories, aligned.domains.histories)
    months = [one.reopen_from for history in histories.values() for one in history.waiting if one.is_new]
    months = [month for month in months if workload.reach.first_reopenable <= month < workload.reach.first_open]
    if not months:
        return None
    options = replace(opened.options, period=str(workload.plan.period), reopen=str(Period(min(months), 1)))
    return replace(opened, options=options)
