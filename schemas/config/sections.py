"""What all sections of the configuration have in common."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from schemas.limits import MAX_CODE_LENGTH

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_CODE_LENGTH)]


class Section(BaseModel):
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


def nearest(word: str, choices: list[str]) -> str:
    """The end of a message about an unknown word."""
    from difflib import get_close_matches

    close = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f", did you mean {close[0]!r}?" if close else f", expected one of {', '.join(choices[:20])}"
