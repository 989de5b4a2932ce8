"""How far a run has come. A terminal shows it as a bar, and a log as plain lines."""

import logging

log = logging.getLogger("panelalign")
# The shares of a run's time that have passed once it has read, validated, estimated and aligned.
READ, VALIDATED, ESTIMATED, ALIGNED = 0.2, 0.35, 0.8, 0.85


def routine(message: str) -> None:
    """Log a line that the bar replaces, if there is one."""
    log.info(message, extra={"is_routine": True})


def reached(share: float, doing: str) -> None:
    """Move the bar. A log shows nothing of this."""
    log.debug(doing, extra={"share": share})
