"""Reading panelalign.toml."""

import os
import tomllib
from pathlib import Path

from pydantic import SecretStr, ValidationError

from schemas.errors import RefusalError
from schemas.settings import Project, Settings
from schemas.text import decode

DEFAULT_NAME = "panelalign.toml"


def load_project(path: Path | str) -> Project:
    """The URLs in the environment override those in the file."""
    path = Path(path).resolve()
    try:
        document = tomllib.loads(decode(path.read_bytes(), None, path.name)[0])
    except OSError as error:
        raise RefusalError(f"cannot read {path} ({error.strerror}); run `panelalign init` or pass --config") from None
    except tomllib.TOMLDecodeError as error:
        raise RefusalError(f"{path.name} is not valid TOML: {error}") from None
    for name in ("source", "store"):
        override = os.environ.get(f"PANELALIGN_{name.upper()}_URL")
        section = document.setdefault(name, {}) if override else document.get(name)
        if isinstance(section, dict) and isinstance(url := override or section.get("url"), str):
            section["url"] = SecretStr(url)
    try:
        return Project(path=path, settings=Settings.model_validate(document))
    except ValidationError as error:
        problems = [
            f"{'.'.join(map(str, problem['loc'])) or 'top level'}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in error.errors()
        ]
        raise RefusalError(f"{path.name}: {'; '.join(problems)}") from None
