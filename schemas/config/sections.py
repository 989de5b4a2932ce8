"""What all sections of a configuration have in common, and reading a TOML file into them."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from schemas.cells.text import decode
from schemas.errors import RefusalError
from schemas.limits import MAX_CODE_LENGTH

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_CODE_LENGTH)]
BACKSLASHES = "a backslash between double quotes starts an escape, so write a path with forward slashes"


class Section(BaseModel):
    """A section that converts no types, and answers an unknown key with the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _suggest_nearest_key(cls, given: Any) -> Any:
        if cls.model_config["extra"] == "allow" or not isinstance(given, dict):
            return given
        if unknown := [key for key in given if key not in cls.known_keys()]:
            raise ValueError("; ".join(f"unknown key {key!r}{nearest(key, cls.known_keys())}" for key in unknown))
        return given

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]


Model = TypeVar("Model", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, in whichever encoding an editor has saved it."""
    try:
        return tomllib.loads(decode(path.read_bytes(), None, path.name)[0])
    except OSError as error:
        raise RefusalError(f"cannot read {path} ({error.strerror})") from None
    except tomllib.TOMLDecodeError as error:
        is_escape = "'\\'" in str(error) or "hex value" in str(error) or "Unicode scalar" in str(error)
        remedy = f"; {BACKSLASHES}" if is_escape else ""
        raise RefusalError(f"{path.name} is not valid TOML: {error}{remedy}") from None


def checked(model: type[Model], document: dict[str, Any], name: str) -> Model:
    """The document as a model, or a refusal that lists all its faults. `name` is that of its file."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = [
            f"{'.'.join(map(str, problem['loc'])) or 'top level'}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in error.errors()
        ]
        raise RefusalError(f"{name}: {'; '.join(problems)}") from None


def nearest(word: str, choices: list[str]) -> str:
    """The end of a message about an unknown word, which suggests the nearest choice."""
    from difflib import get_close_matches

    close = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f", did you mean {close[0]!r}?" if close else f", expected one of {', '.join(choices[:20])}"
