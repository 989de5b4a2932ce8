"""The configuration as a whole, its sections that decide no figure, and loading it from panelalign.toml."""

import os
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, SecretStr, field_validator

from schemas.config.methodology import Methodology
from schemas.config.sections import BACKSLASHES, Section, Share, checked, read_toml
from schemas.config.source import Source
from schemas.errors import RefusalError
from schemas.limits import MAX_CODE_LENGTH, MAX_WINDOW_MONTHS

DEFAULT_NAME = "panelalign.toml"
MAX_TIMEOUT_MINUTES = 7 * 24 * 60


class Store(Section):
    """Where the vintages are kept, and whose they are."""

    url: SecretStr | None = None
    # Pydantic's models have a method called schema.
    schema_name: str | None = Field(default=None, alias="schema", pattern=r"^[a-z_][a-z0-9_]*$", max_length=63)
    project: str | None = Field(default=None, pattern=r'^[^"\\\n]+$', max_length=MAX_CODE_LENGTH)
    allow_untested: bool = False


class Validation(Section):
    """How many faulty rows a run may set aside."""

    max_rejected_share: Share = 0.0


class Release(Section):
    """The gates that hold a vintage back for review."""

    min_response_rate: Share | None = None
    max_revision: Annotated[float, Field(ge=0)] | None = None
    max_growth: Annotated[float, Field(ge=0)] | None = None
    hold_on: list[str] = []
    hold_always: bool = False


class Confidentiality(Section):
    """The rules by which a series is confidential."""

    min_units: Annotated[int, Field(ge=1)] = 3
    max_share: Annotated[float, Field(gt=0, le=1)] = 0.8
    afresh_from: Annotated[int, Field(ge=1)] = 1


class Schedule(Section):
    """When the runs start by themselves, and for which period."""

    name: Annotated[str, Field(pattern=r"^[a-z0-9-]+$")] = "panelalign"
    production: str = "0 6 25 * *"
    timezone: str = "UTC"
    lag_months: Annotated[int, Field(ge=0, le=MAX_WINDOW_MONTHS)] = 1
    poll_minutes: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 60.0

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"unknown time zone {name!r}, expected a name such as Europe/Amsterdam") from None
        return name


class Timeouts(Section):
    """How long a run may wait for a lock, and may take. 0 stands for no limit."""

    lock_minutes: Annotated[float, Field(ge=0, le=MAX_TIMEOUT_MINUTES)] = 5.0
    run_minutes: Annotated[float, Field(ge=0, le=MAX_TIMEOUT_MINUTES)] = 60.0

    @property
    def lock_seconds(self) -> float | None:
        return 60 * self.lock_minutes or None

    @property
    def run_seconds(self) -> float | None:
        return 60 * self.run_minutes or None


class Server(Section):
    """Where Prefect's server listens, and whom it lets in."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 4200
    login: bool = True
    allowed_hosts: list[str] = []


class Cluster(Section):
    """The cores or the Dask cluster that the estimation may use."""

    address: str | None = None
    cores: Annotated[int, Field(ge=1)] | None = None


class Settings(Methodology):
    """All sections of the configuration."""

    source: Source
    store: Store = Store()
    validation: Validation = Validation()
    release: Release = Release()
    confidentiality: Confidentiality | None = None
    schedule: Schedule = Schedule()
    timeouts: Timeouts = Timeouts()
    server: Server = Server()
    cluster: Cluster = Cluster()


class Project(BaseModel):
    """The settings, and the file that relative paths start from."""

    path: Path
    settings: Settings

    @property
    def folder(self) -> Path:
        return self.path.parent


def load_project(path: Path | str) -> Project:
    """Read and check a configuration. The URLs in the environment override those in the file."""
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


def _require_whole_paths(document: dict[str, Any], name: str) -> None:
    """Refuse a control character in a path. TOML reads the \\t of C:\\temp as a tab, and does not complain."""
    for section in ("source", "store"):
        settings = document.get(section)
        for key, value in settings.items() if isinstance(settings, dict) else ():
            if isinstance(value, str) and any(character < " " for character in value):
                raise RefusalError(f"{name}: [{section}] {key} holds a control character; {BACKSLASHES}")
