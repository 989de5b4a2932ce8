"""Which series a vintage withholds beyond those that were withheld before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from schemas.errors import RefusalError
from schemas.keys import SERIES
from sql.store.figures import LEVELS
from sql.store.snapshots import damaged_snapshot, load_snapshot
from sql.store.vintages import ever_released_before
from sql.store.withheld import COLUMNS, RATIO, SECONDARY, in_force, levels_ever_released, reasons_for, withheld_rows
from tasks.disclosure.editions import Edition, Record, make_record
from tasks.disclosure.exposure import exposed_totals, newly_exposed
from tasks.disclosure.overlaps import overlaps_in
from tasks.disclosure.parts import require_no_remainder
from tasks.disclosure.primary import primary_reasons
from tasks.disclosure.renamed import find_renaming
from tasks.disclosure.secondary import protected
from tasks.estimate.plan import EstimationPlan
from tasks.run.inputs import Inputs, number_units


@dataclass(frozen=True)
class Withholding:
    added: pd.DataFrame  # the rows to store; `is_new` unless a secondary series has become confidential itself
    withheld: pd.DataFrame  # all series, with the added ones
    exposed: pd.DataFrame  # the confidential series with a total that newly follows from all exports together
    maybe_renamed: list[str]  # new variables that may repeat a withheld one


def decide_withholding(
    connection: sa.Connection,
    edition: Edition,
    changes: pd.DataFrame,
    inputs: Inputs,
    joint_variables: Sequence[Sequence[str]],
) -> Withholding | None:
    """None without `[confidentiality]`. Nothing is added for a vintage that is in the store, unless it is damaged."""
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
    editions, levels = _load_history(connection, edition, changes)

    def inputs_of(number: int) -> Inputs:
        return inputs if number == edition.number else _inputs_of(connection, number)

    def record_up_to(last: Edition) -> Record:
        settings, overlaps = last.configuration, None
        if len(settings.breakdown_columns) > 1:
            overlaps = overlaps_in(inputs_of(last.number), settings, last.window.first_month)
        own = [one for one in editions if one.number <= last.number]
        return make_record(own, levels[levels["vintage"] <= last.number], stored, overlaps)

    record, earlier = record_up_to(edition), in_force(stored, rules.afresh_from, edition.number)
    renaming = find_renaming(record, earlier, set(inputs.responses["variable"].unique()))
    required = dict.fromkeys(renaming.inheriting, SECONDARY) | primary_reasons(record, rules, inputs_of)
    added = additions(record, earlier, required, joint_variables)
    together = pd.concat([rows[COLUMNS] for rows in (earlier, added) if len(rows)] or [earlier[COLUMNS]])
    withheld = together.drop_duplicates(SERIES, keep="last")

    exposed, base = exposed_totals(record, withheld), record.editions.get(edition.base)
    told_of = exposed[:0]
    if len(exposed) and base and (rules_then := base.configuration.confidentiality_rules):
        told_of = exposed_totals(record_up_to(base), in_force(stored, rules_then.afresh_from, base.number))
    return Withholding(added, withheld, newly_exposed(exposed, told_of), renaming.unclear)


def joint_variables_of(plan: EstimationPlan) -> list[Sequence[str]]:
    """The office's own sets tie them by coefficients that a reader may know."""
    return [[str(name) for name in one.variables] for one in plan.joint_sets]


def additions(
    record: Record, earlier: pd.DataFrame, required: dict[int, str], joint_variables: Sequence[Sequence[str]] = ()
) -> pd.DataFrame:
    """`earlier` lists the series that stay withheld, and `required` has the reasons of others, by number."""
    before = reasons_for(record.series, earlier)
    by_rule = pd.Series(required, dtype="str").reindex(before.index, fill_value="")
    reasons = before.mask(before.isin(["", SECONDARY]) & (by_rule != ""), by_rule)
    is_withheld = protected(record, reasons, joint_variables)
    reasons = _with_ratios(record, reasons.mask(is_withheld & (reasons == ""), SECONDARY))
    return record.series.assign(reason=reasons, is_new=before == "")[reasons != before]


def _with_ratios(record: Record, reasons: "pd.Series[str]") -> "pd.Series[str]":
    """A ratio and one of its totals give the other. The ratios of earlier configurations still have their rows."""
    configurations = (edition.configuration for edition in record.editions.values())
    uses = {(variable, ratio) for one in configurations for ratio, pair in one.ratios.items() for variable in pair}
    withheld = record.series.assign(reason=reasons)[reasons != ""]
    ratios = withheld.merge(pd.DataFrame(sorted(uses), columns=["variable", "ratio"], dtype="str"), on="variable")
    ratios = ratios.assign(variable=ratios["ratio"], is_secondary=ratios["reason"] == SECONDARY)
    ratios = ratios.sort_values("is_secondary").drop_duplicates(SERIES)
    inherited = reasons_for(record.series, ratios.assign(reason=np.where(ratios["is_secondary"], SECONDARY, RATIO)))
    return reasons.mask(reasons.isin(["", SECONDARY]) & (inherited != ""), inherited)


def _load_history(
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
