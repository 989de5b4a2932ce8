"""What a run says about benchmarks and partial frames, also for the domains that it did not compute."""

from collections.abc import Iterator

from estimation.level.history import OutsideTotal
from estimation.period import Period
from schemas.vintage import Cause
from tasks.run.estimate.levels import Histories, current_histories
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.estimate.workload import Workload
from tasks.run.publish.notices import naming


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
    given = {benchmark for benchmarks in workload.plan.benchmarks.values() for benchmark in benchmarks}
    in_force = [(one, variable) for (_, variable), history in histories.items() for one in history.in_force]
    notices += naming(
        "no longer given, but still in force: the benchmark for",
        [
            name(one.benchmark, variable)
            for one, variable in in_force
            if one.is_withdrawn and one.benchmark not in given
        ],
        "give it again, or reopen its periods to undo it",
    )
    notices += naming(
        "unused benchmark for",
        [name(benchmark, variable) for benchmark, variable in _newly_unused(workload, histories, causes)],
        "no surveyed periods of such a domain make it up; for one before the window, see `revise --reopen`",
    )
    return notices + _partial_frame_notices(workload.histories, computed) + _old_level_notices(histories)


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
    meaning = "a survey's frame lacks over 5% of a slower one's total, so it gives the movement only"
    notices = naming("partial_frame in", sorted(domain for domain, _ in begun), meaning)
    return notices + naming(
        "no partial_frame any more in", sorted(domain for domain, _ in ended), "both surveys tell the level again"
    )


def _old_level_notices(histories: Histories) -> list[str]:
    """A run reads only its window, so it cannot see whether the slower survey has reported since."""
    carried = [(domain, frame) for (domain, _), own in histories.items() for frame in own.partial_frames]
    carried = [(domain, frame) for domain, frame in carried if not frame.is_in_window]
    first = Period(min((frame.known_through for _, frame in carried), default=0) + 1, 1)
    return naming(
        "the window holds no period of the survey that sets the level of",
        [domain for domain, _ in carried],
        f"its last is carried on; once it has reported again, `panelalign revise --reopen {first}` takes that in",
    )
