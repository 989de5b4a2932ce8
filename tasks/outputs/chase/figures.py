"""The totals that a chase is about: each survey's newest, for a domain or for the sum of several."""

from collections.abc import Iterator
from dataclasses import dataclass

from schemas.config.sections import nearest
from schemas.errors import RefusalError
from tasks.estimate.panels import DomainInput, DomainPanel, build_panel, split_by_domain
from tasks.estimate.plan import EstimationPlan, SurveyPlan
from tasks.run.inputs import TOTAL, Inputs, answered


@dataclass(frozen=True)
class Figure:
    domain: str
    variable: str
    survey: SurveyPlan
    leaves: dict[str, DomainInput]  # the lowest-level domains
    panels: dict[str, DomainPanel]  # of those that the survey covers
    lists_non_respondents: bool  # anywhere in the window


def figures_to_chase(
    plan: EstimationPlan, inputs: Inputs, domain: str | None, variable: str | None
) -> Iterator[Figure]:
    """By default, those of the headline domain and of each variable."""
    if domain is None:
        domain = TOTAL if TOTAL in plan.parents else plan.domains[0]
    _require_known("domain", domain, [*plan.parents, *plan.domains])
    if variable is not None:
        _require_known("variable", variable, list(plan.surveys))
    leaves = {leaf.domain: leaf for leaf in split_by_domain(inputs, plan.parents.get(domain, [domain]))}
    silent = inputs.responses[~answered(inputs.responses)]
    for name in plan.surveys if variable is None else [variable]:
        for survey in plan.surveys[name]:
            panels = {leaf.domain: built for leaf in leaves.values() if (built := build_panel(leaf, name, survey))}
            is_own = (silent["survey"] == survey.name) & (silent["variable"] == name)
            if panels:
                yield Figure(domain, name, survey, leaves, panels, lists_non_respondents=bool(is_own.any()))


def _require_known(kind: str, name: str, known: list[str]) -> None:
    if name not in known:
        raise RefusalError(f"there is no {kind} {name!r}{nearest(name, known)}")
