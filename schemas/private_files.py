"""Files that hold unit-level data or a password, which other users of the machine must not read."""

import os
import stat
from contextlib import suppress
from pathlib import Path

OWNER_ONLY_FILE, OWNER_ONLY_FOLDER = 0o600, 0o700


def create_private(path: Path) -> None:
    """Create an empty file that only its owner can open. One that exists is left alone."""
    with suppress(FileExistsError):
        path.resolve().touch(OWNER_ONLY_FILE, exist_ok=False)


def private_output(path: Path) -> Path:
    """Make a file private before it is written. One that exists stays open to its group, but not to everyone."""
    if not path.exists():
        create_private(path)
    elif path.is_file() and is_open_to_everyone(path):
        path.chmod(stat.S_IMODE(path.stat().st_mode) & ~stat.S_IRWXO)
    return path


def is_open_to_everyone(path: Path) -> bool:
    return os.name == "posix" and bool(path.stat().st_mode & stat.S_IRWXO)
