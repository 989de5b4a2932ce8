"""Opening the store for a run. Whether the run is a dry one is decided here, and nowhere else."""

from dataclasses import dataclass

from schemas.config.settings import Project
from sql.store.opening import Store
from sql.store.ownership import require_ownership
from sql.store.vintages import Vintage, newest_in_force, newest_released
from tasks.publish.destination import Destination, DryRun, Publisher
from tasks.run.schedule import Overdue


@dataclass(frozen=True)
class RunOptions:
    """As the caller gave them."""

    revise: bool = False  # rerun the newest vintage's period
    period: str | None = None
    as_of: str | None = None
    reopen: str | None = None
    dry_run: bool = False
    unattended: bool = False  # a schedule or an event started it
    is_retry: bool = False  # of a scheduled run, at a moment that nobody chose
    overdue: Overdue | None = None


@dataclass(frozen=True)
class OpenStore:
    project: Project
    options: RunOptions
    store: Store  # to read from; closing it ends the lock
    destination: Destination  # takes all that the run writes
    base: Vintage | None  # the latest released vintage
    newest: Vintage | None  # the one that is held back, or else the base

    @classmethod
    def without_history(cls, project: Project, options: RunOptions) -> "OpenStore":
        """As if nothing had been published. The project's own store is not touched."""
        return cls(project, options, Store.empty(), DryRun(), None, None)

    @classmethod
    def at_a_glance(cls, project: Project, options: RunOptions) -> "OpenStore":
        """Without locking or upgrading the store. One in an older format counts as empty."""
        if (store := Store.if_up_to_date(project)) is None:
            return cls.without_history(project, options)
        with store.transaction() as connection:
            return cls(project, options, store, DryRun(), newest_released(connection), newest_in_force(connection))


def open_store(project: Project, options: RunOptions) -> OpenStore:
    destination: Destination
    if options.dry_run:
        store = Store.if_present(project) or Store.empty()
        destination = DryRun()
    elif options.revise and not Store.if_present(project):
        # There is nothing to revise, and a poll must not create a store.
        return OpenStore.without_history(project, options)
    else:
        store = Store.for_writing(project)
        destination = Publisher(store, project.settings.store.project)
    try:
        with store.transaction() as connection:
            require_ownership(connection, project, to_publish=True)
            base, newest = newest_released(connection), newest_in_force(connection)
    except BaseException:
        store.close()
        raise
    return OpenStore(project, options, store, destination, base, newest)
