"""The notices about benchmarks and partial frames, also for the domains that a run did not compute."""

from collections.abc import Iterator

from estimation.core.period import Month, Period
from estimation.reconcile.history import OutsideTotal
from schemas.keys import SeriesKey
from schemas.notices import Code, Notice, naming
from schemas.vintage import Cause
from tasks.estimate.histories import Histories, current_histories
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.workload import Workload

_Benchmarks = list[tuple[OutsideTotal, str]]  # each with its variable


def level_notices(workload: Workload, computed: Histories, causes: list[Cause] | None) -> list[Notice]:
    """What the level histories have to tell. `causes` is None in a first run."""
    histories = current_histories(workload.plan, workload.histories, computed)
    return [
        *_pending_benchmarks(workload.plan, histories),
        *_benchmarks_not_applied(workload.plan, histories),
        *_withdrawn_benchmarks(workload, histories),
        *_benchmarks_of_wider_coverage(workload, histories),
        *_newly_unused_benchmarks(workload, histories, causes),
        *_partial_frames(workload.histories, computed),
        *_levels_carried_on(histories),
        *_narrowed_frames(histories),
    ]


def _pending_benchmarks(plan: EstimationPlan, histories: Histories) -> list[Notice]:
    waiting = [(one, series.variable) for series, history in histories.items() for one in history.waiting]
    reopening = _reopening([one.reopen_from for one, _ in waiting])
    return _naming_benchmarks(
        plan,
        Code.BENCHMARK_PENDING,
        "benchmark_pending for",
        [(one.benchmark, variable) for one, variable in waiting],
        f"final periods stand in the way until {reopening}",
        "add `--dry-run --output FILE` to see its figures first",
    )


def _benchmarks_not_applied(plan: EstimationPlan, histories: Histories) -> list[Notice]:
    return _naming_benchmarks(
        plan,
        Code.BENCHMARK_NOT_APPLIED,
        "benchmark_not_applied for",
        [(one, series.variable) for series, history in histories.items() for one in history.not_applied],
        "it measures the whole, but a stratum or domain was not asked",
        "once that has answers, `revise --reopen` from the benchmark's first month applies it",
    )


def _withdrawn_benchmarks(workload: Workload, histories: Histories) -> list[Notice]:
    """A benchmark may have set the level of months before its own, from which it would be carried on."""
    given = {one.subject for benchmarks in workload.plan.benchmarks.values() for one in benchmarks}
    withdrawn, first_months = [], []
    for series, history in histories.items():
        before = workload.histories.get(series, history)
        for one in dict.fromkeys([*before.in_force, *history.in_force]):
            if not one.benchmark.is_withdrawn_from(given):
                continue
            first_month = max(one.since, min((level.period.start for level in history.levels), default=0))
            if first_month < workload.reach.first_open:
                withdrawn.append((one.benchmark, series.variable))
                first_months.append(first_month)
    return _naming_benchmarks(
        workload.plan,
        Code.BENCHMARK_WITHDRAWN,
        "no longer given, but still setting the level: the benchmark for",
        withdrawn,
        remedy=f"give it again, or undo it with {_reopening(first_months)}",
    )


def _benchmarks_of_wider_coverage(workload: Workload, histories: Histories) -> list[Notice]:
    """A benchmark's factor may have corrected a stratum that the totals no longer hold."""
    first_months = {
        series: min(level.period.start for level in history.levels if level.factor != 1)
        for series, history in histories.items()
        if history.levels and history.levels[-1].factor != 1
        if any(labels and period.end >= workload.reach.first_open for period, labels in history.left_out)
    }
    return _naming_domains(
        Code.BENCHMARK_OF_WIDER_COVERAGE,
        "a benchmark of the whole still sets the level of",
        list(first_months),
        "its totals now lack a stratum, so the factor may not fit",
        f"{_reopening(list(first_months.values()))} mends that",
    )


def _newly_unused_benchmarks(workload: Workload, histories: Histories, causes: list[Cause] | None) -> list[Notice]:
    """A benchmark that has merely left the window was told about in its time."""
    changed = {(cause.variable, cause.period) for cause in causes or [] if cause.cause == "benchmark_change"}
    stopped_waiting = {one.benchmark for history in workload.histories.values() for one in history.waiting}

    def is_news(benchmark: OutsideTotal, variable: str) -> bool:
        is_in_window = benchmark.span.start >= workload.plan.window.first_month
        is_changed = (variable, str(benchmark.span)) in changed
        return causes is None or is_in_window or is_changed or benchmark in stopped_waiting

    return _naming_benchmarks(
        workload.plan,
        Code.BENCHMARK_UNUSED,
        "unused benchmark for",
        [one for one in _unused(workload.plan, histories) if is_news(*one)],
        "no whole surveyed periods of such a domain make it up",
        "for one before the window, see `revise --reopen`",
    )


def _unused(plan: EstimationPlan, histories: Histories) -> _Benchmarks:
    """The benchmarks that no periods make up, and those that concern no series."""
    given = [(one, name) for name, benchmarks in plan.benchmarks.items() for one in benchmarks]
    of_some_series = {(one, name.variable) for one, name in given if name in histories}
    without_series = [(one, name.variable) for one, name in given if (one, name.variable) not in of_some_series]
    return [(one, series.variable) for series, own in histories.items() for one in own.unused] + without_series


def _partial_frames(stored: Histories, computed: Histories) -> Iterator[Notice]:
    """A partial frame is told only when it begins or ends, since it may last for years."""
    was_partial = {name for name, history in stored.items() if history.partial_frames}
    is_partial = {name for name, history in computed.items() if history.partial_frames}
    begun = sorted(is_partial - was_partial)
    ended = sorted((was_partial & computed.keys()) - is_partial)
    meaning = "a survey lacks a stratum or over 5% of a slower one's total, so it gives the movement only"
    yield from _naming_domains(Code.PARTIAL_FRAME, "partial_frame in", begun, meaning)
    yield from _naming_domains(
        Code.PARTIAL_FRAME_ENDED, "no partial_frame any more in", ended, "both surveys tell the level again"
    )


def _levels_carried_on(histories: Histories) -> list[Notice]:
    """A run reads only its window, so it cannot see whether the slower survey has reported since."""
    carried = [(series, frame) for series, own in histories.items() for frame in own.partial_frames]
    carried = [(series, frame) for series, frame in carried if not frame.is_in_window and not frame.reopen_from]
    reopening = _reopening([frame.known_through + 1 for _, frame in carried])
    return _naming_domains(
        Code.LEVEL_CARRIED_ON,
        "the window holds no period of the survey that sets the level of",
        [series for series, _ in carried],
        "its last is carried on",
        f"once it has reported again, {reopening} takes that in",
    )


def _narrowed_frames(histories: Histories) -> list[Notice]:
    narrowed = {series: own.narrowed_in for series, own in histories.items() if own.narrowed_in}
    return naming(
        Code.FRAME_NARROWED,
        "many units that a slower survey still lists have left the frame of",
        [f"{series.domain} in {Period(month, 1)}" for series, month in narrowed.items()],
        "unless they have closed, the totals are too low until that survey reports and those periods are reopened",
        series=narrowed,
    )


def _reopening(months: list[Month]) -> str:
    """The command that reopens all these months."""
    return f"`panelalign revise --reopen {Period(min(months, default=0), 1)}`"


def _naming_domains(
    code: Code, subject: str, series: list[SeriesKey], consequence: str, remedy: str = ""
) -> list[Notice]:
    return naming(code, subject, [key.domain for key in series], consequence, remedy, series)


def _naming_benchmarks(
    plan: EstimationPlan, code: Code, subject: str, benchmarks: _Benchmarks, consequence: str = "", remedy: str = ""
) -> list[Notice]:
    names = [
        f"{one.owner} {one.restriction or one.span}" + (f" ({variable})" if len(plan.calendars) > 1 else "")
        for one, variable in benchmarks
    ]
    series = [SeriesKey(one.owner, variable) for one, variable in benchmarks]
    return naming(code, subject, names, consequence, remedy, series)
