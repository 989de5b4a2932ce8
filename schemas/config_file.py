"""Reading panelalign.toml."""

import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import SecretStr, ValidationError

from schemas.errors import RefusalError
from schemas.sections import Section
from schemas.settings import Project, Settings
from schemas.text import decode

DEFAULT_NAME = "panelalign.toml"
BACKSLASHES = "a backslash between double quotes starts an escape, so write a path with forward slashes"
Model = TypeVar("Model", bound=Section)


def load_project(path: Path | str) -> Project:
    """The URLs in the environment override those in the file."""
    path = Path(path).resolve()
    if not path.is_file():
        raise RefusalError(f"there is no file {path}; run `panelalign init`, or pass --config")
    document = read_toml(path)
    _require_whole_paths(document, path.name)
    for name in ("source", "store"):
        override = os.environ.get(f"PANELALIGN_{name.upper()}_URL")
        section = document.setdefault(name, {}) if override else document.get(name)
        if isinstance(section, dict) and isinstance(url := override or section.get("url"), str):
            section["url"] = SecretStr(url)
    return Project(path=path, settings=checked(Settings, document, path.name))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes(), None, path.name)[0])
    except OSError as error:
        raise RefusalError(f"cannot read {path} ({error.strerror})") from None
    except tomllib.TOMLDecodeError as error:
        is_escape = "'\\'" in str(error) or "hex value" in str(error) or "Unicode scalar" in str(error)
        remedy = f"; {BACKSLASHES}" if is_escape else ""
        raise RefusalError(f"{path.name} is not valid TOML: {error}{remedy}") from None


def _require_whole_paths(document: dict[str, Any], name: str) -> None:
    """TOML reads the \\t of C:\\temp as a tab, and does not complain."""
    for section in ("source", "store"):
        settings = document.get(section)
        for key, value in settings.items() if isinstance(settings, dict) else ():
            if isinstance(value, str) and any(character < " " for character in value):
                raise RefusalError(f"{name}: [{section}] {key} holds a control character; {BACKSLASHES}")


def checked(model: type[Model], document: dict[str, Any], name: str) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = [
            f"{'.'.join(map(str, problem['loc'])) or 'top level'}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in error.errors()
        ]
        raise RefusalError(f"{name}: {'; '.join(problems)}") from None
