"""A store belongs to one project. Another one would withdraw its figures, or export them as its own."""

import hashlib
from collections.abc import Collection

import sqlalchemy as sa

from schemas.config.settings import Project
from schemas.config.source import is_file_pattern
from schemas.errors import RefusalError
from schemas.vintage import RecordedConfiguration
from sql.connection import source_url
from sql.store import tables
from sql.store.figures import response_counts_at
from sql.store.vintages import Vintage, all_configurations, newest_in_force, newest_vintage


def require_ownership(connection: sa.Connection, project: Project, to_publish: bool = False) -> None:
    """Refuse another project's store.

    A name on record decides. Otherwise the project must be the one that last published, or to read, any that did.
    """
    if owner := _recorded_owner(connection):
        if owner != project.settings.store.project:
            remedy = f'set [store] project = "{owner}"'
            raise _refusal(connection, f"the project {owner!r}", remedy)
        return
    newest = newest_in_force(connection) if to_publish else newest_vintage(connection)
    if newest is None:
        return
    if _could_have_written(project, newest.configuration):
        if to_publish and project.settings.store.project and not has_same_source(newest, project):
            # The name would be recorded for good, and lock the true owner out.
            remedy = "leave out [store] project until it has published from its new source"
            raise _refusal(connection, "a project without a name, whose responses come from elsewhere", remedy)
        return
    if to_publish:
        raise _of_another_project(connection, newest.configuration)
    _require_a_vintage_of_its_own(connection, project)


def require_ownership_before_upgrade(connection: sa.Connection, project: Project) -> None:
    """Refuse another project's store, in any format. The oldest ones record no name."""
    if sa.inspect(connection).has_table(tables.project.name):
        require_ownership(connection, project)
    else:
        _require_a_vintage_of_its_own(connection, project)


def require_a_shared_domain(connection: sa.Connection, project: Project, domains: Collection[str]) -> None:
    """Refuse a store that has none of these domains, if only a table's name says that it is this project's.

    That name is all that 0.1.0 recorded.
    """
    newest = newest_in_force(connection)
    if newest is None or newest.configuration.responses_origin or _shares_a_survey(project, newest.configuration):
        return
    if _recorded_owner(connection):
        return
    if not response_counts_at(connection, newest.vintage)["domain"].isin(domains).any():
        raise _of_another_project(connection, newest.configuration)


def record_owner(connection: sa.Connection, name: str | None) -> None:
    """Record the project's name, if it has one and the store has none yet."""
    if name and _recorded_owner(connection) is None:
        connection.execute(tables.project.insert(), {"name": name})


def origin_of_responses(project: Project) -> str:
    """A digest of where the responses are read from. Two projects may both have a table or file of one name."""
    name, url = project.settings.source.responses, source_url(project)
    if url is None or is_file_pattern(name):
        place = [str((project.folder / name).resolve())]
    else:
        place = [url.host or str(url.query.get("host", "")), url.database or "", name]
    return hashlib.sha256(repr(place).encode()).hexdigest()[:16]


def has_same_source(vintage: Vintage, project: Project) -> bool:
    """Whether the vintage was made from the responses that the project reads now."""
    return _records_same_source(vintage.configuration, project)


def _records_same_source(recorded: RecordedConfiguration, project: Project) -> bool:
    """Whether the recorded source is the project's. Vintages of 0.1.0 record only the name of the table or file."""
    if recorded.responses_origin:
        return recorded.responses_origin == origin_of_responses(project)
    name: str | None = recorded.section("source").get("responses")
    return name == project.settings.source.responses


def _shares_a_survey(project: Project, recorded: RecordedConfiguration) -> bool:
    return bool(recorded.surveys.keys() & project.settings.surveys.keys())


def _could_have_written(project: Project, recorded: RecordedConfiguration) -> bool:
    return _shares_a_survey(project, recorded) or _records_same_source(recorded, project)


def _require_a_vintage_of_its_own(connection: sa.Connection, project: Project) -> None:
    """Refuse a store that only others wrote to. Under 0.1.0 two projects could share one, and each may read it."""
    recorded = all_configurations(connection)
    if recorded and not any(_could_have_written(project, configuration) for configuration in recorded):
        raise _of_another_project(connection, recorded[-1])


def _of_another_project(connection: sa.Connection, recorded: RecordedConfiguration) -> RefusalError:
    surveys = ", ".join(recorded.surveys)
    remedy = "first run it once as it was, with a name in [store] project"
    return _refusal(connection, f"another project, with other responses and the survey {surveys}", remedy)


def _refusal(connection: sa.Connection, owner: str, if_it_is_the_same: str) -> RefusalError:
    own_place = "a [store] schema" if connection.dialect.name == "postgresql" else "a [store] url"
    return RefusalError(
        f"this store belongs to {owner}; give this project {own_place} of its own, or if it is the same project, "
        f"{if_it_is_the_same}"
    )


def _recorded_owner(connection: sa.Connection) -> str | None:
    name: str | None = connection.scalar(sa.select(tables.project.c.name))
    return name
