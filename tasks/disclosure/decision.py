"""Which series a vintage withholds beyond those that were withheld before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa

from schemas.errors import RefusalError
from schemas.keys import SERIES, SeriesKey
from sql.store.figures import LEVELS
from sql.store.snapshots import damaged_snapshot, load_snapshot
from sql.store.vintages import ever_released_before
from sql.store.withheld import COLUMNS, SECONDARY, in_force, levels_ever_released, withheld_rows
from tasks.disclosure.history import Edition, History, make_history
from tasks.disclosure.identities import overlaps_in, require_no_remainder
from tasks.disclosure.intruder import exposed_totals, newly_exposed
from tasks.disclosure.primary import primary_reasons
from tasks.disclosure.secondary import additions, find_renaming
from tasks.estimate.plan import EstimationPlan
from tasks.run.inputs import Inputs, number_units


@dataclass(frozen=True)
class Withholding:
    """What a vintage withholds, and what it cannot protect."""

    added: pd.DataFrame  # the rows to store; `is_new` unless a secondary series has become confidential itself
    withheld: pd.DataFrame  # all series, with the added ones
    exposed: list[SeriesKey]  # the confidential series with a total that newly follows from all exports together
    maybe_renamed: list[str]  # new variables that may repeat a withheld one


def decide_withholding(
    connection: sa.Connection,
    edition: Edition,
    changes: pd.DataFrame,
    inputs: Inputs,
    joint_variables: Sequence[Sequence[str]],
) -> Withholding | None:
    """The decision, or None without `[confidentiality]`. To a stored vintage it adds nothing, unless it is damaged."""
    rules = edition.configuration.confidentiality_rules
    if rules is None:
        return None
    if rules.afresh_from > edition.number:
        raise RefusalError(
            f"[confidentiality] afresh_from is {rules.afresh_from}, but the next vintage is {edition.number}; "
            f"set it to {edition.number} to forget all that has been withheld so far"
        )
    require_no_remainder(edition.configuration)
    stored = withheld_rows(connection, edition.number)
    editions, levels = _load_editions(connection, edition, changes)

    def inputs_of(number: int) -> Inputs:
        return inputs if number == edition.number else _inputs_of(connection, number)

    def history_up_to(last: Edition) -> History:
        settings, overlaps = last.configuration, None
        if len(settings.breakdown_columns) > 1:
            overlaps = overlaps_in(inputs_of(last.number), settings, last.window.first_month)
        own = [one for one in editions if one.number <= last.number]
        return make_history(own, levels[levels["vintage"] <= last.number], stored, overlaps)

    history, earlier = history_up_to(edition), in_force(stored, rules.afresh_from, edition.number)
    renaming = find_renaming(history, earlier, set(inputs.responses["variable"].unique()))
    required = dict.fromkeys(renaming.inheriting, SECONDARY) | primary_reasons(history, rules, inputs_of)
    added = additions(history, earlier, required, joint_variables)
    together = pd.concat([rows[COLUMNS] for rows in (earlier, added) if len(rows)] or [earlier[COLUMNS]])
    withheld = together.drop_duplicates(SERIES, keep="last")

    exposed, base = exposed_totals(history, withheld), history.editions.get(edition.base)
    already_reported = []
    if exposed and base and (rules_then := base.configuration.confidentiality_rules):
        already_reported = exposed_totals(history_up_to(base), in_force(stored, rules_then.afresh_from, base.number))
    return Withholding(added, withheld, newly_exposed(exposed, already_reported), renaming.unclear)


def joint_variables_of(plan: EstimationPlan) -> list[Sequence[str]]:
    """The variables of each of the office's own sets, which ties them by coefficients that an intruder may know."""
    return [[str(name) for name in one.variables] for one in plan.joint_sets]


def _load_editions(
    connection: sa.Connection, edition: Edition, changes: pd.DataFrame
) -> tuple[list[Edition], pd.DataFrame]:
    """The editions that were ever released and this one, with their totals and ratios."""
    earlier = ever_released_before(connection, edition.number)
    released = levels_ever_released(connection, edition.number)
    own = changes[(changes["estimator"] == "aligned") & changes["measure"].isin(LEVELS)]
    own = own.assign(vintage=edition.number)[released.columns].astype(released.dtypes)
    return [*map(Edition.of, earlier), edition], pd.concat([released, own])


def _inputs_of(connection: sa.Connection, vintage: int) -> Inputs:
    tables = load_snapshot(connection, vintage)
    if "responses" not in tables:
        raise damaged_snapshot(vintage, "responses", "they are missing")
    number_units(tables)
    return Inputs(**tables)
