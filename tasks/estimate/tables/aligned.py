"""A family's aligned parts and categories, and the joint moments of its ratios."""

from collections.abc import Mapping

from estimation.reconcile.series import Series
from estimation.reconcile.targets import DomainContradictionError
from estimation.tables.cells import Name
from estimation.tables.lines import Variable
from estimation.tables.plan import Spanning
from schemas.errors import RefusalError
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import DomainResult, FinalFigures, SeriesKey, joint_key, ties_key
from tasks.estimate.surveys import EstimatedDomain


def aligned_tables(
    plan: EstimationPlan,
    spanning: Spanning,
    family: list[EstimatedDomain],
    variables: Mapping[str, Mapping[str, Variable]],
    final: Mapping[str, FinalFigures],
) -> dict[str, DomainResult]:
    """Of one group of variables. `variables` are by name, and then by domain."""
    # The solver's libraries are slow to import, and a project without tables never needs them.
    from estimation.tables.domain import Domain, family_tables

    domains = []
    for one in family:
        own = {name: variables[name][one.name] for name in spanning.calendars if one.name in variables[name]}
        published = {
            Name(key.variable, key.breakdown, key.category): totals
            for key, totals in final[one.name].own.items()
            if key.estimator == "aligned" and key.variable in own
        }
        if own:
            domains.append(Domain(one.name, own, one.tables.categories, published))
    try:
        tables = family_tables(domains, spanning, plan.parents)
    except DomainContradictionError as error:
        raise RefusalError(
            f"in domain {error.domain}, these restrictions across variables contradict each other or final figures, or "
            f"need a negative total: {error}; correct one, or give it a std_error"
        ) from None

    results: dict[str, DomainResult] = {one.name: {} for one in family}
    for domain, found in tables.of_domains.items():
        for name, part in found.items():
            key = SeriesKey.of(name, "aligned")
            results[domain][key if isinstance(part, Series) else joint_key(key)] = part
    for parent, between in tables.of_parents.items():
        keeper = results[min(tables.of_domains.keys() & plan.parents[parent])]
        keeper |= {ties_key(SeriesKey.of(name, "aligned"), parent): ties for name, ties in between.items()}
    return results
