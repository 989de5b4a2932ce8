"""Which categories of two breakdowns share units. Where counties lie within regions, each region is their sum."""

from itertools import combinations

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Integers
from estimation.core.period import Month, Period
from schemas.columns import breakdown_column
from schemas.config.methodology import Methodology
from tasks.run.inputs import Inputs

PAIR = ["domain", "variable", "breakdown", "other_breakdown"]
OVERLAP = [*PAIR, "category", "other_category"]
STAY = ["first_month", "last_month"]


def overlaps_in(inputs: Inputs, settings: Methodology, first_month: Month) -> pd.DataFrame | None:
    """A row for each `OVERLAP` and `STAY`, or None if no variable has two breakdowns."""
    pairs = [(variable, *pair) for variable, own in settings.breakdowns.items() for pair in combinations(own, 2)]
    if inputs.frame is None or not pairs:
        return None
    asked = inputs.responses[["variable", "survey"]].drop_duplicates()
    tables = []
    for variable, one, other in pairs:
        names = {breakdown_column(one): "category", breakdown_column(other): "other_category"}
        is_asked = inputs.frame["survey"].isin(list(asked["survey"][asked["variable"] == variable]))
        stays = inputs.frame.loc[is_asked, ["domain", *names, *STAY]].rename(columns=names)
        # The frame begins with the window, so its first month stands for the earlier ones.
        stays["first_month"] = stays["first_month"].mask(stays["first_month"] <= first_month, 0)
        tables.append(stays.drop_duplicates().assign(variable=variable, breakdown=one, other_breakdown=other))
    return pd.concat(tables, ignore_index=True).astype(dict.fromkeys(OVERLAP, "str"))


def closed_groups(overlaps: pd.DataFrame, periods: tuple[Period, ...]) -> tuple[pd.DataFrame, Booleans]:
    """The groups of categories in which both breakdowns hold the same units, and when each counts, (groups, periods).

    A member has its series' labels, its `identity`, and a `sign` that tells the two breakdowns apart.
    """
    starts, ends = (np.array([getattr(period, name) for period in periods]) for name in ("start", "end"))
    is_there = (overlaps[["first_month"]].to_numpy() <= ends) & (overlaps[["last_month"]].to_numpy() >= starts)
    members, links = _as_graph(overlaps)
    pairs = members["pair"].to_numpy()

    found: dict[tuple[int, ...], Booleans] = {}
    columns_by_pattern: dict[bytes, list[int]] = {}
    for column in range(len(periods)):
        columns_by_pattern.setdefault(is_there[:, column].tobytes(), []).append(column)
    for columns in columns_by_pattern.values():
        groups_by_pair: dict[int, list[tuple[int, ...]]] = {}
        for group in _connected(links[:, is_there[:, columns[0]]], len(members)):
            groups_by_pair.setdefault(pairs[group[0]], []).append(group)
        for groups in (own for own in groups_by_pair.values() if len(own) > 1):
            # The largest follows from the domain's total. So it can take in a category that has left the frame.
            largest = max(groups, key=len)
            for group in groups:
                found.setdefault(group, np.zeros(len(periods), bool))[columns] = group is not largest

    identities = np.repeat(np.arange(len(found)), [len(group) for group in found])
    terms = members.iloc[[member for group in found for member in group]].assign(identity=identities)
    return terms, np.array(list(found.values()), bool).reshape(len(found), len(periods))


def _as_graph(overlaps: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """The categories of each pair of breakdowns, and the two that each overlap links, (2, overlaps)."""
    rows = overlaps.assign(pair=overlaps.groupby(PAIR).ngroup())
    others = rows.assign(breakdown=rows["other_breakdown"], category=rows["other_category"])
    labels = ["pair", "domain", "variable", "breakdown", "category", "sign"]
    ends = pd.concat([rows.assign(sign=1), others.assign(sign=-1)], ignore_index=True)[labels]
    numbers = np.asarray(ends.groupby(labels, sort=False).ngroup(), np.int64)
    return ends.drop_duplicates(ignore_index=True), numbers.reshape(2, -1)


def _connected(links: Integers, count: int) -> list[tuple[int, ...]]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(links.shape[1]), (links[0], links[1])), shape=(count, count))
    _, components = connected_components(graph, directed=False)
    groups: dict[int, list[int]] = {}
    for member in np.unique(links).tolist():
        groups.setdefault(components[member], []).append(member)
    return [tuple(group) for group in groups.values()]
