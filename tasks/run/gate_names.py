"""The names that `hold_on` may have. A mistyped one would be a gate that never closes."""

from estimation.core.flags import Flag
from schemas.config.sections import nearest
from schemas.config.settings import Release
from schemas.errors import RefusalError
from schemas.rules import Rule

RULES = [rule.code for rule in Rule]
FLAGS = [str(flag.name).lower() for flag in Flag]


def require_known_names(release: Release) -> None:
    for name in release.hold_on:
        if name not in (*RULES, *FLAGS):
            raise RefusalError(
                f"[release] hold_on: no warning or flag is called {name!r}{nearest(name, RULES + FLAGS)}"
            )
