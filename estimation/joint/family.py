"""The tables of one domain, or of all that the benchmarks of their parents tie together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from estimation.arrays import Floats
from estimation.joint.domain import Domain, TableFitter
from estimation.joint.errors.sources import SharedSources
from estimation.joint.ratios import JointMoments
from estimation.joint.results import FittedTable
from estimation.joint.shared_gaps import SharedGaps, between_domains
from estimation.joint.spanning import Spanning
from estimation.joint.table import Name, Table
from estimation.joint.variables import variable_errors, variable_line
from estimation.series.series import Series, Ties

# From `SharedGaps.ties`: one array for a series, and two for a ratio's numerator and denominator.
Tied = dict[Name, list[Floats]]


@dataclass(frozen=True)
class FamilyTables:
    """A ratio has `JointMoments` under its name."""

    of_domains: dict[str, dict[Name, Series | JointMoments]] = field(default_factory=dict)
    of_parents: dict[str, dict[Name, Ties | JointMoments]] = field(default_factory=dict)  # between their domains


def family_tables(domains: Sequence[Domain], spanning: Spanning, parents: Mapping[str, Sequence[str]]) -> FamilyTables:
    sources = [SharedSources({name: one.blocks for name, one in domain.variables.items()}) for domain in domains]
    errors = [variable_errors(domain.variables, own) for domain, own in zip(domains, sources, strict=True)]
    levels = ((name, one.alone.level) for domain in domains for name, one in domain.variables.items())
    shared = SharedGaps(errors, {name: level.gap_covariance for name, level in levels if level})

    tables, tied = FamilyTables(), {}
    for domain, own_sources, own_errors in zip(domains, sources, errors, strict=True):
        gaps = shared.loadings(own_errors)
        lines: Table = {}
        for name, variable in domain.variables.items():
            final, kind = domain.final.get(Name(name), {}), spanning.calendars[name].kind
            lines[name] = variable_line(variable.alone, *shared.errors_of(name, own_errors[name], gaps), final, kind)
        fitter = TableFitter(domain, spanning, lines, own_sources, shared.columns)
        fitter.fit()
        table = FittedTable.of(fitter)
        tables.of_domains[domain.name] = {**table.series(), **table.joint_moments()}
        if shared.columns.shared_gaps:
            tied[domain.name] = _tied(table, shared, gaps)
    for parent, leaves in parents.items() if tied else ():
        if len(sharing := [tied[name] for name in leaves if name in tied]) > 1:
            tables.of_parents[parent] = _between(sharing, spanning)
    return tables


def _tied(table: FittedTable, shared: SharedGaps, gaps: Floats) -> Tied:
    spanning, tied = table.fitter.spanning, {}
    for name in table.extended:
        if name.breakdown or name.variable in spanning.moved:
            tied[name] = [shared.ties(table.errors_on(name, spanning.calendars[name.variable]), gaps)]
    for ratio, *terms in table.ratios():
        calendar = spanning.ratio_calendars[ratio.variable]
        tied[ratio] = [shared.ties(table.errors_on(name, calendar), gaps) for name in terms]
    return tied


def _between(domains: list[Tied], spanning: Spanning) -> dict[Name, Ties | JointMoments]:
    found: dict[Name, Ties | JointMoments] = {}
    for name in sorted({name for tied in domains for name in tied}):
        own = [tied[name] for tied in domains if name in tied]
        covariance = between_domains([one[0] for one in own], [one[-1] for one in own])
        if name.variable in spanning.ratios:
            found[name] = JointMoments.of(spanning.ratio_calendars[name.variable], covariance)
        else:
            base, current = spanning.calendars[name.variable].pairs
            found[name] = Ties(covariance.diagonal().copy(), covariance[base, current])
    return found
