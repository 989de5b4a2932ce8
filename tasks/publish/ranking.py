"""A run's notices in one order, worst first."""

import pandas as pd
import sqlalchemy as sa

from schemas.keys import KEY
from schemas.rules import Rule
from schemas.vintage import Cause, EffectOnFinal
from sql.store.figures import figures_since
from tasks.publish import notices
from tasks.publish.level_notices import level_notices
from tasks.run.handovers import Derived, Prepared


def ranked_notices(
    derived: Derived, figures: pd.DataFrame, counts: pd.DataFrame, causes: list[Cause], effects: list[EffectOnFinal]
) -> list[str]:
    """First what is late or may be wrong, then what waits for a reopening, then what rests on an assumption."""
    run, validation, workload = derived.prepared.run, derived.prepared.validation, derived.prepared.workload
    return [
        *notices.overdue_notices(run, workload.plan.window),
        *notices.other_source_notices(run),
        *notices.warning_notices(validation, Rule.THOUSANDFOLD),
        *notices.flag_notices(notices.MAY_BE_WRONG, figures),
        *notices.missing_response_notices(run.settings, workload.plan, counts),
        *validation.losses,
        *notices.skipped_months_notices(run.base, workload.plan.window),
        *notices.lost_reopening_notices(run),
        *notices.flag_notices(notices.MAY_NEED_REOPENING, figures),
        *notices.category_notices(figures),
        *level_notices(workload, derived.domains.histories, causes if run.base else None),
        *notices.final_period_notices(effects),
        *notices.flag_notices(notices.PARTLY_ASSUMED, figures),
        *validation.notices,
        *notices.setting_notices(run.settings),
    ]


def changed_or_open(connection: sa.Connection, prepared: Prepared, changes: pd.DataFrame) -> pd.DataFrame:
    """The changes, and the open totals that they leave alone: those need attention as much as they did last time."""
    first_open = prepared.workload.plan.window.unrevised_through + 1
    standing = figures_since(connection, prepared.run.base_number, first_open, estimator=["aligned"], measure=["total"])
    standing = standing[standing["flags"] != "withdrawn"]
    columns = [*KEY, "flags"]
    return pd.concat([standing[columns], changes[columns]]).drop_duplicates(KEY, keep="last").sort_values("domain")
