"""From the series of the domains to those of their parents."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from estimation.core.flags import with_not_asked
from estimation.reconcile.series import Series, Ties, sum_series, with_ties
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import FinalTotals, Part, SeriesKey, ties_key

ByKey = Mapping[SeriesKey, Mapping[str, Part]]  # and then by domain
Leaf = TypeVar("Leaf")


def children_of_parents(
    plan: EstimationPlan, leaves: Mapping[str, Leaf], wanted: set[str]
) -> Iterator[tuple[str, list[Leaf]]]:
    for parent, descendants in plan.parents.items():
        if parent in wanted and (children := [leaves[name] for name in descendants if name in leaves]):
            yield parent, children


def with_parents(
    plan: EstimationPlan, key: SeriesKey, by_key: ByKey, final: Mapping[str, FinalTotals], wanted: set[str]
) -> dict[str, Series]:
    """The series of each domain and parent that is `wanted`. A domain that lacks a category has none of its total."""
    calendar, wholes = plan.calendar_of(key.variable, key.survey), by_key[key._replace(breakdown="", category="")]
    leaves = {name: part for name, part in by_key[key].items() if isinstance(part, Series)}
    chosen = {name: series for name, series in leaves.items() if name in wanted}
    for name, children in children_of_parents(plan, leaves, wanted):
        without_it = [child for child in plan.parents[name] if child not in wholes]
        departed = chain.from_iterable(final.get(child, {}).get(key, {}) for child in without_it)
        chosen[name] = sum_series(children, calendar, final.get(name, {}).get(key, {}), departed)
        if key.estimator == "aligned":
            ties = by_key.get(ties_key(key, name), {}).values()
            chosen[name] = with_ties(chosen[name], calendar, [tie for tie in ties if isinstance(tie, Ties)])
            # A domain has no series if none of the surveys that it answers has the variable.
            chosen[name] = replace(chosen[name], flags=with_not_asked(chosen[name].flags, bool(without_it)))
    return chosen
