"""What a run says about benchmarks and partial frames, also for the domains that it did not compute."""

from collections.abc import Callable, Iterator

from estimation.core.period import Period
from estimation.reconcile.history import OutsideTotal
from schemas.vintage import Cause
from tasks.estimate.levels import Histories, current_histories
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.workload import Workload
from tasks.publish.notices import naming


def level_notices(workload: Workload, computed: Histories, causes: list[Cause] | None) -> list[str]:
    """`causes` is None in a first run."""
    histories = current_histories(workload.plan, workload.histories, computed)
    has_several_variables = len(workload.plan.calendars) > 1

    def name(benchmark: OutsideTotal, variable: str) -> str:
        of_variable = f" ({variable})" if has_several_variables else ""
        return f"{benchmark.owner} {benchmark.restriction or benchmark.span}{of_variable}"

    notices = []
    waiting = [(one, variable) for (_, variable), history in histories.items() for one in history.waiting]
    if waiting:
        first = Period(min(one.reopen_from for one, _ in waiting), 1)
        notices += naming(
            "benchmark_pending for",
            [name(one.benchmark, variable) for one, variable in waiting],
            f"final periods stand in the way until `panelalign revise --reopen {first}`; "
            "add `--dry-run --output FILE` to see its figures first",
        )
    notices += naming(
        "benchmark_not_applied for",
        [name(one, variable) for (_, variable), history in histories.items() for one in history.not_applied],
        "it measures the whole, but a stratum or domain was not asked; once that has answers, `revise --reopen` from "
        "the benchmark's first month applies it",
    )
    notices += _withdrawal_notices(workload, histories, name) + _level_of_a_part_notices(workload, histories)
    notices += naming(
        "unused benchmark for",
        [name(benchmark, variable) for benchmark, variable in _newly_unused(workload, histories, causes)],
        "no whole surveyed periods of such a domain make it up; for one before the window, see `revise --reopen`",
    )
    return (
        notices
        + _partial_frame_notices(workload.histories, computed)
        + _old_level_notices(histories)
        + _narrowing_notices(histories)
    )


def _withdrawal_notices(
    workload: Workload, histories: Histories, name: Callable[[OutsideTotal, str], str]
) -> list[str]:
    """A benchmark may have set the level of months before its own, from which it would be carried on."""
    given = {one.subject for benchmarks in workload.plan.benchmarks.values() for one in benchmarks}
    named, first_months = [], []
    for series, history in histories.items():
        before = workload.histories.get(series, history)
        for one in dict.fromkeys([*before.in_force, *history.in_force]):
            if not one.benchmark.is_withdrawn_from(given):
                continue
            first_month = max(one.since, min((level.period.start for level in history.levels), default=0))
            if first_month < workload.reach.first_open:
                named.append(name(one.benchmark, series[1]))
                first_months.append(first_month)
    first = Period(min(first_months, default=0), 1)
    return naming(
        "no longer given, but still setting the level: the benchmark for",
        named,
        f"give it again, or undo it with `panelalign revise --reopen {first}`",
    )


def _level_of_a_part_notices(workload: Workload, histories: Histories) -> list[str]:
    """The factor may have corrected a stratum that the totals no longer hold."""
    concerned = [
        (domain, min(level.period.start for level in history.levels if level.factor != 1))
        for (domain, _), history in histories.items()
        if history.levels and history.levels[-1].factor != 1
        if any(labels and period.end >= workload.reach.first_open for period, labels in history.left_out)
    ]
    first = Period(min((month for _, month in concerned), default=0), 1)
    return naming(
        "a benchmark of the whole still sets the level of",
        [domain for domain, _ in concerned],
        f"its totals now lack a stratum, so the factor may not fit; `panelalign revise --reopen {first}` mends that",
    )


def _newly_unused(
    workload: Workload, histories: Histories, causes: list[Cause] | None
) -> Iterator[tuple[OutsideTotal, str]]:
    """One that has merely left the window was told about in its time."""
    changed = {(cause.variable, cause.period) for cause in causes or [] if cause.cause == "benchmark_change"}
    stopped_waiting = {one.benchmark for history in workload.histories.values() for one in history.waiting}
    for benchmark, variable in _unused(workload.plan, histories):
        is_in_window = benchmark.span.start >= workload.plan.window.first_month
        is_changed = (variable, str(benchmark.span)) in changed
        if causes is None or is_in_window or is_changed or benchmark in stopped_waiting:
            yield benchmark, variable


def _unused(plan: EstimationPlan, histories: Histories) -> list[tuple[OutsideTotal, str]]:
    """Those that no periods make up, and those that concern no series."""
    given = [(one, name) for name, benchmarks in plan.benchmarks.items() for one in benchmarks]
    of_some_series = {(one, name[1]) for one, name in given if name in histories}
    without_series = [(one, variable) for one, (_, variable) in given if (one, variable) not in of_some_series]
    return [(one, variable) for (_, variable), own in histories.items() for one in own.unused] + without_series


def _partial_frame_notices(stored: Histories, computed: Histories) -> list[str]:
    """Only when it begins or ends, since it may last for years."""
    was_partial = {name for name, history in stored.items() if history.partial_frames}
    is_partial = {name for name, history in computed.items() if history.partial_frames}
    begun, ended = is_partial - was_partial, (was_partial & computed.keys()) - is_partial
    meaning = "a survey lacks a stratum or over 5% of a slower one's total, so it gives the movement only"
    notices = naming("partial_frame in", sorted(domain for domain, _ in begun), meaning)
    return notices + naming(
        "no partial_frame any more in", sorted(domain for domain, _ in ended), "both surveys tell the level again"
    )


def _old_level_notices(histories: Histories) -> list[str]:
    """A run reads only its window, so it cannot see whether the slower survey has reported since."""
    carried = [(domain, frame) for (domain, _), own in histories.items() for frame in own.partial_frames]
    carried = [(domain, frame) for domain, frame in carried if not frame.is_in_window and not frame.reopen_from]
    first = Period(min((frame.known_through for _, frame in carried), default=0) + 1, 1)
    return naming(
        "the window holds no period of the survey that sets the level of",
        [domain for domain, _ in carried],
        f"its last is carried on; once it has reported again, `panelalign revise --reopen {first}` takes that in",
    )


def _narrowing_notices(histories: Histories) -> list[str]:
    narrowed = [(domain, own.narrowed_in) for (domain, _), own in histories.items() if own.narrowed_in]
    return naming(
        "many units that a slower survey still lists have left the frame of",
        [f"{domain} in {Period(month, 1)}" for domain, month in narrowed],
        "unless they have closed, the totals are too low until that survey reports and those periods are reopened",
    )
