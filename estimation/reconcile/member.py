"""One domain on its way from its surveys' totals to its published level: the steps that need no other domain."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.coverage import Basis
from estimation.core.denton import Factors
from estimation.core.estimate import Estimate
from estimation.core.period import Calendar, Kind, Month, Period, overlapping, weight_matrix
from estimation.core.restriction import ContradictionError
from estimation.design.not_asked import LeftOut
from estimation.reconcile.final_figures import extend, shift_to_final, with_final_coverage
from estimation.reconcile.history import InForce, OutsideTotal, SeriesPast
from estimation.reconcile.restriction_sets import Restriction
from estimation.reconcile.surveys import ElementaryTotals, StackedTotals, align_domain
from estimation.reconcile.targets import DomainContradictionError, made_up_by, sums_of
from estimation.reconcile.weighing import SurveyScale


@dataclass(frozen=True)
class Member:
    """One variable of one domain."""

    name: str
    sources: StackedTotals | None  # None if no survey has it
    between_sources: tuple[Restriction, ...]
    own_restrictions: tuple[Restriction, ...]  # the office's, which hold at the published level
    benchmarks: tuple[OutsideTotal, ...]  # its own and its parents'
    surveyed: tuple[Period, ...]
    past: SeriesPast
    incomplete_parents: frozenset[str] = frozenset()  # they have a domain that was not asked for the variable

    @property
    def may_have_level(self) -> bool:
        history = self.past.history
        return any((self.benchmarks, history.levels, history.in_force, history.partial_frames, self.past.benchmarked))

    @cached_property
    def left_out(self) -> dict[Period, LeftOut]:
        """The strata that today's estimates lack. The surveys that count for one period lack the same strata."""
        return {period: labels for (_, period), labels in self.sources.left_out.items()} if self.sources else {}

    def beside_final(self, elementary: ElementaryTotals, kind: Kind) -> ElementaryTotals:
        """The totals with the final ones from beyond the window, and with what is known of those ones' coverage."""
        past = self.past
        lacked_others = {period for period, then in past.history.left_out if self.left_out.get(period, ()) != then}
        return with_final_coverage(extend(elementary, past.final, kind), past.final, past.lacked_strata, lacked_others)

    def left_out_as_published(self, first_open: Month) -> tuple[tuple[Period, LeftOut], ...]:
        stored = {period: labels for period, labels in self.past.history.left_out if period.end < first_open}
        new = {period: labels for period, labels in self.left_out.items() if period not in self.past.final}
        return tuple(sorted((stored | new).items()))

    def of_a_larger_whole(self) -> frozenset[OutsideTotal]:
        """A benchmark measures every stratum. Meeting it without one would put that one's total into the others."""
        lacking = [period for period, labels in self.left_out.items() if labels]
        lacked = tuple(period for period, labels in self.past.history.left_out if labels)
        is_estimated = overlapping(lacked, self.sources.periods if self.sources else ()).any(axis=1)
        lacking += compress(lacked, np.asarray(~is_estimated))
        return frozenset(
            one
            for one in self.benchmarks
            if one.owner in self.incomplete_parents or any(map(one.span.overlaps, lacking))
        )

    def aligned(self, restrictions: tuple[Restriction, ...]) -> ElementaryTotals:
        if self.sources is None:
            return ElementaryTotals.unbound((), Estimate.exact(np.zeros(0)).traced(), Basis.plain(0))
        try:
            return align_domain(self.sources, (*self.between_sources, *restrictions)).elementary
        except ContradictionError as error:
            raise DomainContradictionError(self.name, str(error)) from None


@dataclass(frozen=True)
class Joined:
    """A domain's totals under given factors, joined to its final ones."""

    elementary: ElementaryTotals  # before the join, with the final totals from beyond the window
    totals: Floats  # after it
    slopes: Floats  # of the totals on the survey's
    estimates: Floats  # on the survey's scale, before the join; zero beyond the window

    @property
    def is_estimated(self) -> Booleans:
        return ~self.elementary.basis.is_beyond_window

    def on_survey_scale(self, totals: Floats, first_ratio: float = 1) -> SurveyScale:
        """The `totals` without these factors. One that is fixed says nothing, so the survey's own is given."""
        inverse = divide(1, self.slopes)
        survey_totals = np.where(self.slopes == 0, self.estimates, inverse * totals)
        estimate = self.elementary.estimate.scaled(inverse, survey_totals)
        return SurveyScale(self.elementary.periods, estimate, self.is_estimated, first_ratio)


def join(
    member: Member, estimated: ElementaryTotals, factors: Factors, in_force: tuple[InForce, ...], calendar: Calendar
) -> Joined:
    """Apply the `factors`, which run on into the final periods beyond the window, and shift to the final totals."""
    size, final = len(estimated.periods), member.past.final
    own = Factors(factors.values[:size], factors.fixed[:size])
    slopes = own.slopes(estimated.totals)
    raised = replace(
        estimated,
        estimate=estimated.estimate.scaled(slopes, own.applied_to(estimated.totals)),
        binding=estimated.binding * divide(1, slopes),
    )
    extended = member.beside_final(raised, calendar.kind)
    binding = made_up_by((one for one in in_force if not one.benchmark.std_error), extended.periods, calendar.kind)
    elementary, totals = shift_to_final(extended, final, calendar, sums_of(binding, extended.periods, calendar.kind))
    all_slopes = np.concatenate([slopes, factors.slopes(extended.totals)[size:]])
    return Joined(elementary, totals, all_slopes, np.pad(estimated.totals, (0, len(totals) - size)))


def under_own_restrictions(
    member: Member, estimated: ElementaryTotals, factors: Factors, in_force: tuple[InForce, ...]
) -> ElementaryTotals:
    """The totals on the survey's scale that meet the office's restrictions once they have the `factors`.

    They leave the benchmarked sums where those are.
    """
    if member.sources is None:
        return estimated
    periods, kind = member.sources.periods, member.sources.kind
    of_sources = weight_matrix(estimated.periods, periods, kind)
    size = len(estimated.periods)
    slopes = Factors(factors.values[:size], factors.fixed[:size]).slopes(estimated.totals)
    source_slopes = divide(of_sources @ slopes, of_sources.sum(axis=1))
    restrictions = [replace(one, weights=one.weights * source_slopes) for one in member.own_restrictions]

    held = made_up_by(in_force, periods, kind)
    for one, weights in zip(held, sums_of(held, periods, kind).weights * source_slopes, strict=True):
        value = float(weights @ of_sources @ estimated.totals)
        # Nearly binding. The join then meets the benchmark itself, final months and all.
        std_error = max(one.benchmark.std_error, 1e-9 * abs(value))
        restrictions.append(Restriction(one.benchmark.label, weights, value, std_error))
    return member.aligned(tuple(restrictions))
