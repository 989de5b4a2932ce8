"""Errors that a user can act on."""

RESTORE = "restore the store from a backup"  # the remedy for any damage to it


class RefusalError(Exception):
    """A refusal to go on.

    Its text is one line that is safe for Prefect. `details` may name units, and is for the local terminal only.
    """

    def __init__(self, summary: str, details: str = "") -> None:
        super().__init__(summary)
        self.details = details

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (str(self),)


class UnavailableError(RefusalError):
    """A database could not be reached. Trying again may help."""


class LockedError(RefusalError):
    """Someone else held a lock for longer than a run may wait."""


class NoResponsesError(RefusalError):
    """The period asked for has no responses."""


class OverdueError(RefusalError):
    """A period that fell due is still not published."""
