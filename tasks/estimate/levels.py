"""Each series' level history, to and from the store."""

from collections.abc import Mapping

import sqlalchemy as sa
from pydantic import JsonValue, TypeAdapter, ValidationError

from estimation.reconcile.history import LevelHistory
from schemas.errors import RESTORE, RefusalError
from sql.store import tables
from sql.store.figures import levels_at
from tasks.estimate.benchmarks import SeriesName
from tasks.estimate.plan import EstimationPlan

Histories = dict[SeriesName, LevelHistory]
_AS_JSON = TypeAdapter(LevelHistory)


def histories_at(connection: sa.Connection, vintage: int) -> Histories:
    histories = {}
    for (domain, variable), content in levels_at(connection, vintage).items():
        try:
            histories[domain, variable] = _AS_JSON.validate_python(content)
        except ValidationError as error:
            raise RefusalError(
                f"the row of domain {domain}, variable {variable} in {tables.levels.name} cannot be read; {RESTORE}",
                str(error),
            ) from None
    return histories


def current_histories(plan: EstimationPlan, stored: Histories, computed: Histories) -> Histories:
    """Of the series that a run publishes, whether it computed or reused them."""
    domains, every = set(plan.domains), stored | computed
    return {name: every[name] for name in sorted(every) if name[0] in domains and name[1] in plan.calendars}


def changed_histories(computed: Histories, stored: Mapping[SeriesName, LevelHistory]) -> dict[SeriesName, JsonValue]:
    return {
        name: _AS_JSON.dump_python(history, mode="json", exclude_defaults=True)
        for name, history in computed.items()
        if history != stored.get(name, LevelHistory())
    }
