"""The login of the server that `serve` runs. The project's own commands find it in a private file."""

import os
import secrets
from pathlib import Path

from schemas.config.settings import Project
from schemas.errors import RefusalError
from schemas.private_files import is_open_to_everyone, private_output

LOGIN_FILE = ".panelalign-login"
SERVER_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"


def new_login() -> str:
    return f"operator:{secrets.token_urlsafe(24)}"


def stored_login(folder: Path) -> str | None:
    """None also for a user who may not read it."""
    try:
        return (folder / LOGIN_FILE).read_text(encoding="utf-8").strip() or None
    except OSError:
        return None


def chosen_login() -> str | None:
    """One that the office has given Prefect's server, in the environment or in a profile."""
    from prefect.settings import get_current_settings

    secret = get_current_settings().server.api.auth_string
    return os.environ.get(SERVER_VARIABLE) or (secret.get_secret_value() if secret else None) or None


def login_to_serve_with(project: Project) -> str | None:
    """The office's own, or else the project's, which is made once and lasts until its file is deleted."""
    if (chosen := chosen_login()) or not project.settings.server.login:
        return chosen
    path = project.folder / LOGIN_FILE
    if path.exists() and is_open_to_everyone(path):
        raise RefusalError(f"everyone can open {path}; delete it, and `serve` makes a new login")
    if not stored_login(project.folder):
        private_output(path).write_text(new_login() + "\n", encoding="utf-8")
    return stored_login(project.folder)
