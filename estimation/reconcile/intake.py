"""Which benchmarks a run takes in, which stand as they were, and which must wait for a reopening."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from estimation.core.period import Kind, Month, Period
from estimation.reconcile.history import InForce, LevelHistory, OutsideTotal, Waiting


@dataclass(frozen=True)
class Reach:
    """What a run can see and change, and what a reopening could."""

    first_read: Month  # of the responses
    first_open: Month
    first_reopenable: Month


@dataclass(frozen=True)
class Candidate:
    """One domain, with the benchmarks that concern it: its own and its parents'."""

    given: tuple[OutsideTotal, ...]
    history: LevelHistory
    periods: tuple[Period, ...]  # of its elementary totals
    final: tuple[Period, ...]
    of_a_larger_whole: frozenset[OutsideTotal] = frozenset()  # those given that cover units which the totals lack


@dataclass(frozen=True)
class Intake:
    """How a run treats each benchmark of one domain."""

    settled: tuple[InForce, ...]  # they begin in final months, so their factors stand
    open: dict[OutsideTotal, Month]  # to be met afresh, each with the month from which it is smoothed
    leads: dict[OutsideTotal, float]  # of the open ones, as in `InForce`
    reopened: dict[OutsideTotal, InForce]  # in force and not settled; none where all starts afresh
    waiting: tuple[Waiting, ...]
    unused: tuple[OutsideTotal, ...]
    not_applied: tuple[OutsideTotal, ...]


def take_in(family: Mapping[str, Candidate], reach: Reach, kind: Kind) -> dict[str, Intake]:
    """A parent's benchmark is taken in by all of its domains, or by none."""
    settled = _settled(family.values(), reach.first_open)
    not_applied = {benchmark for domain in family.values() for benchmark in domain.of_a_larger_whole} - settled
    concerned: dict[OutsideTotal, list[Candidate]] = defaultdict(list)
    for domain in family.values():
        for benchmark in domain.given:
            if benchmark not in settled and benchmark not in not_applied:
                concerned[benchmark].append(domain)

    open_ones, waiting, histories = set(), {}, [domain.history for domain in family.values()]
    for benchmark, domains in concerned.items():
        is_made_up = all(benchmark.weights_on(domain.periods, kind) is not None for domain in domains)
        if is_made_up and not any(_is_closed(benchmark.span, domain, settled) for domain in domains):
            open_ones.add(benchmark)
        elif is_made_up or _may_be_made_up(benchmark, domains, reach):
            waiting[benchmark] = Waiting(benchmark, first_month_to_reopen(benchmark.span, histories))

    def intake_of(domain: Candidate) -> Intake:
        own_open = [benchmark for benchmark in domain.given if benchmark in open_ones]
        own_settled = [one for one in domain.history.in_force if one.benchmark in settled]
        reopened = {one.benchmark: one for one in domain.history.in_force if one.benchmark not in settled}
        given = {benchmark.subject for benchmark in domain.given}
        return Intake(
            settled=tuple(replace(one, is_withdrawn=one.benchmark.is_withdrawn_from(given)) for one in own_settled),
            open=_smoothed_since(own_open, domain, reopened, reach.first_open),
            leads={benchmark: _lead(benchmark, own_open, domain, settled) for benchmark in own_open},
            reopened=reopened if domain.final else {},
            waiting=tuple(waiting[benchmark] for benchmark in domain.given if benchmark in waiting),
            unused=tuple(one for one in domain.given if one not in {*settled, *open_ones, *waiting, *not_applied}),
            not_applied=tuple(one for one in domain.given if one in not_applied),
        )

    return {name: intake_of(domain) for name, domain in family.items()}


def _settled(family: Iterable[Candidate], first_open: Month) -> set[OutsideTotal]:
    """The benchmarks in force that begin in a final month, or share months with such a one in some domain."""
    by_domain = [[one.benchmark for one in domain.history.in_force] for domain in family]
    settled = {benchmark for own in by_domain for benchmark in own if benchmark.span.start < first_open}
    while True:
        reached = {
            benchmark
            for own in by_domain
            for benchmark in own
            if benchmark not in settled and any(benchmark.span.overlaps(other.span) for other in settled & {*own})
        }
        if not reached:
            return settled
        settled |= reached


def _is_closed(span: Period, domain: Candidate, settled: set[OutsideTotal]) -> bool:
    of_settled = (one.benchmark.span for one in domain.history.in_force if one.benchmark in settled)
    return any(span.overlaps(period) for period in (*domain.final, *of_settled))


def _may_be_made_up(benchmark: OutsideTotal, domains: list[Candidate], reach: Reach) -> bool:
    """Whether responses that only a reopening reads may make it up. An earlier run may have found too few."""
    is_unread = reach.first_reopenable <= benchmark.span.start < reach.first_read
    return is_unread and not any(benchmark in domain.history.unused for domain in domains)


def first_month_to_reopen(period: Period, family: Iterable[LevelHistory]) -> Month:
    """The period's first month, or an earlier one where that would cut through a benchmark in force."""
    spans = {one.benchmark.span for history in family for one in history.in_force}
    month = period.start
    for span in sorted(spans, reverse=True):
        if span.start < month <= span.end:
            month = span.start
    return month


def _smoothed_since(
    benchmarks: list[OutsideTotal], domain: Candidate, reopened: Mapping[OutsideTotal, InForce], first_open: Month
) -> dict[OutsideTotal, Month]:
    """The month from which each benchmark is smoothed.

    With the same benchmarks as before, a reopening repeats the earlier smoothing, and so keeps the level. With other
    ones, all are smoothed together from the first open month. Where nothing is final, all starts afresh.
    """
    earlier = {benchmark: one.since for benchmark, one in reopened.items()}
    if not domain.final:
        return dict.fromkeys(benchmarks, 0)
    if earlier.keys() == set(benchmarks):
        return earlier
    first = min([first_open, *(benchmark.span.start for benchmark in benchmarks)])
    return {benchmark: min(earlier.get(benchmark, first), first) for benchmark in benchmarks}


def _lead(
    benchmark: OutsideTotal, own_open: list[OutsideTotal], domain: Candidate, settled: set[OutsideTotal]
) -> float:
    """A new benchmark is weighed against the published level: the last factor of the one before, not its mean ratio."""
    span, earlier = benchmark.span, domain.history.in_force
    if not domain.final:
        return 1
    if same_months := [one for one in earlier if one.benchmark.span.overlaps(span)]:
        return same_months[0].lead
    before = latest_before(span, (one for one in earlier if one.benchmark in settled))
    if before is None or any(other.span.end < span.start for other in own_open):
        return 1
    last_factor, is_known = domain.history.factors_of((Period(before.benchmark.span.end, 1),))
    return float(last_factor.values[0] / before.ratio) if is_known[0] and before.ratio else 1


def latest_before(span: Period, in_force: Iterable[InForce]) -> InForce | None:
    """The benchmark that ended last before the span, and the longest if several did."""
    earlier = [one for one in in_force if one.benchmark.span.end < span.start]
    return max(earlier, key=lambda one: (one.benchmark.span.end, one.benchmark.span.months), default=None)
