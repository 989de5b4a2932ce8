"""The configuration as a whole, and its sections that decide no figure."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, SecretStr, field_validator

from schemas.limits import MAX_CODE_LENGTH, MAX_WINDOW_MONTHS
from schemas.methodology import Methodology
from schemas.sections import Section, Share
from schemas.source_settings import Source

MAX_TIMEOUT_MINUTES = 7 * 24 * 60


class Store(Section):
    url: SecretStr | None = None
    # Pydantic's models have a method called schema.
    schema_name: str | None = Field(default=None, alias="schema", pattern=r"^[a-z_][a-z0-9_]*$", max_length=63)
    project: str | None = Field(default=None, pattern=r'^[^"\\\n]+$', max_length=MAX_CODE_LENGTH)
    allow_untested: bool = False


class Validation(Section):
    max_rejected_share: Share = 0.0


class Release(Section):
    min_response_rate: Share | None = None
    max_revision: Annotated[float, Field(ge=0)] | None = None
    max_growth: Annotated[float, Field(ge=0)] | None = None
    hold_on: list[str] = []
    hold_always: bool = False


class Confidentiality(Section):
    min_units: Annotated[int, Field(ge=1)] = 3
    max_share: Annotated[float, Field(gt=0, le=1)] = 0.8
    afresh_from: Annotated[int, Field(ge=1)] = 1


class Schedule(Section):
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
    """0 stands for no limit."""

    lock_minutes: Annotated[float, Field(ge=0, le=MAX_TIMEOUT_MINUTES)] = 5.0
    run_minutes: Annotated[float, Field(ge=0, le=MAX_TIMEOUT_MINUTES)] = 60.0

    @property
    def lock_seconds(self) -> float | None:
        return 60 * self.lock_minutes or None

    @property
    def run_seconds(self) -> float | None:
        return 60 * self.run_minutes or None


class Server(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 4200
    login: bool = True
    allowed_hosts: list[str] = []


class Cluster(Section):
    address: str | None = None
    cores: Annotated[int, Field(ge=1)] | None = None


class Settings(Methodology):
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
