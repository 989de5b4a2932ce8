"""The Pandera schema of the output, which each draft must pass before anything is published."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pandera.pandas as pa
import sqlalchemy as sa

from schemas.config.methodology import Methodology
from schemas.errors import RefusalError
from schemas.keys import KEY
from schemas.notices import first_few
from sql.store import tables
from sql.store.figures import COLUMNS, LEVELS, NUMBERS, figures_at, figures_to_build_on
from tasks.estimate.workload import Workload
from tasks.publish import identities, table_identities

NAMED = 3
Rule = Callable[[pd.DataFrame], pd.DataFrame]  # gives the figures that break it


def check_draft(
    connection: sa.Connection, base: int, settings: Methodology, workload: Workload, changes: pd.DataFrame
) -> None:
    """Hold the figures as they would stand to the schema. What was final before is compared with, and not judged."""
    if changes.empty:
        return
    figures = _as_they_would_stand(connection, base, workload, changes)
    try:
        output_schema(settings, workload.plan.parents).validate(figures, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        breaches = "; ".join(_describe(error, figures) for error in errors.schema_errors)
        raise RefusalError(
            f"nothing is published, since the draft for {tables.figures.name} fails the last check: {breaches}. "
            "If it concerns final periods, `panelalign revise --reopen` computes them anew. Otherwise check your own "
            "restriction sets and estimators, and report the fault"
        ) from None


def output_schema(settings: Methodology, parents: dict[str, list[str]]) -> pa.DataFrameSchema:
    def wrong_sums_over_time(figures: pd.DataFrame) -> pd.DataFrame:
        wrong = identities.wrong_sums_over_time(figures, settings)
        return wrong[wrong["is_current"] | wrong["has_current_part"]]

    def wrong_comparisons(figures: pd.DataFrame) -> pd.DataFrame:
        wrong = identities.wrong_comparisons(figures)
        return wrong[wrong["is_current"]]

    of_current_figures: dict[str, Rule] = {
        identities.INFINITE: lambda figures: figures[figures[NUMBERS].abs().eq(np.inf).any(axis=1)],
        identities.EMPTY_WITHOUT_FLAG: lambda figures: figures[figures["estimate"].isna() & (figures["flags"] == "")],
        identities.WRONG_INTERVAL: identities.wrong_intervals,
        "its standard error is negative": lambda figures: figures[figures["std_error"] < 0],
        "it would be written twice": lambda figures: figures[figures.duplicated(KEY)],
        "it would replace a final figure": lambda figures: figures[figures["replaces_final"]],
    }
    between_figures: dict[str, Rule] = {
        identities.WRONG_COMPARISON: wrong_comparisons,
        identities.NO_SUM_OF_PERIODS: wrong_sums_over_time,
        identities.NO_SUM_OF_DOMAINS: lambda figures: identities.wrong_parents(figures, parents),
        **table_identities.rules(settings, parents),
    }
    checks = [_check(fault, _on_current(rule)) for fault, rule in of_current_figures.items()]
    checks += [_check(fault, rule) for fault, rule in between_figures.items()]
    labels = {name: pa.Column() for name in [*KEY, "month", "flags"]}
    numbers = {name: pa.Column(float, nullable=True) for name in NUMBERS}
    return pa.DataFrameSchema(labels | numbers, checks)


def _on_current(rule: Rule) -> Rule:
    return lambda figures: rule(figures[figures["is_current"]])


def _check(fault: str, rule: Rule) -> pa.Check:
    def holds(figures: pd.DataFrame) -> "pd.Series[bool]":
        return ~figures["row"].isin(rule(figures)["row"])

    return pa.Check(holds, name=fault, ignore_na=False, n_failure_cases=1)


def _describe(error: pa.errors.SchemaError, figures: pd.DataFrame) -> str:
    """Without the values, since a small domain's total could be one unit's."""
    if not isinstance(error.check_output, pd.Series):
        return f"{error.reason_code.name.lower()} in {error.column_name or error.check}"
    breaking = figures.loc[~error.check_output.to_numpy(bool), KEY]
    names = [" ".join(filter(None, key)) for key in breaking.itertuples(index=False)]
    return f"{first_few(names, NAMED)} ({getattr(error.check, 'name', error.check)})"


def _as_they_would_stand(
    connection: sa.Connection, base: int, workload: Workload, changes: pd.DataFrame
) -> pd.DataFrame:
    """The changes, the open figures that stay, and the final totals that either may rest on."""
    unrevised_through = workload.plan.window.unrevised_through
    before = workload.previous
    if workload.reused:
        of_reused = figures_to_build_on(connection, base, workload.first_month, unrevised_through, workload.reused)
        before = pd.concat([before, of_reused[of_reused["measure"].isin(LEVELS)]])
    staying = before[~_keys(before).isin(_keys(changes))]

    is_for_final_period = (changes["month"] <= unrevised_through).to_numpy()
    replaces_final = np.zeros(len(changes), bool)
    if base and is_for_final_period.any():
        months = sorted(changes.loc[is_for_final_period, "month"].unique().tolist())
        final = figures_at(connection, base, tables.figures.c.month.in_(months), breakdown=None)
        replaces_final = _keys(changes).isin(_keys(final))

    parts = [changes[COLUMNS].assign(replaces_final=replaces_final), staying[COLUMNS].assign(replaces_final=False)]
    figures = pd.concat([part for part in parts if len(part)], ignore_index=True)
    is_current = (figures["month"] > unrevised_through) | (figures.index < len(changes))
    return identities.with_sizes(figures, is_current)


def _keys(figures: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(figures[KEY])
