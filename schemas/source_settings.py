"""The section `[source]`: where the extracts are, and how to read them."""

import codecs
from typing import Literal

from pydantic import Field, SecretStr, field_validator

from schemas.sections import Section


class Columns(Section):
    """For each table, our column names and the office's."""

    frame: dict[str, str] = {}
    responses: dict[str, str] = {}
    domains: dict[str, str] = {}
    benchmarks: dict[str, str] = {}


class TextLayout(Section):
    """What a text file does not say of itself."""

    separator: str | None = Field(default=None, pattern=r'^[^"\r\n]+$')
    header: list[str] = []
    quotes: Literal["checked", "plain", "multiline"] = "checked"


class Layouts(Section):
    frame: TextLayout | None = None
    responses: TextLayout | None = None
    domains: TextLayout | None = None
    benchmarks: TextLayout | None = None


class Source(Section):
    url: SecretStr | None = None
    frame: str | None = None
    responses: str = "responses"
    domains: str | None = None
    benchmarks: str | None = None
    variables: list[str] = []
    columns: Columns = Columns()
    layout: Layouts = Layouts()
    missing: list[str | int | float] = []
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    value_labels: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}, expected a name such as cp1252 or utf-8") from None
