"""The settings that decide the figures."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.config.sections import Name, Positive, Section, nearest
from schemas.limits import MAX_CODE_LENGTH, MAX_LINKS, MAX_WINDOW_MONTHS

MONTHS = {"monthly": 1, "quarterly": 3, "semesterly": 6, "annual": 12}
Kind = Literal["flow", "average", "end_of_period"]
Parts = Mapping[str, Sequence[str]]  # by whole, the variables that add up to it


def default_links(months: int) -> list[int]:
    """The lags of the growth links, in periods, unless a survey names its own: one period and one year."""
    return sorted({1, 12 // months})


class Survey(Section):
    """One survey's frequency, its growth links and its estimator."""

    frequency: Literal["monthly", "quarterly", "semesterly", "annual"]
    links: Annotated[list[Annotated[int, Field(ge=1)]], Field(max_length=MAX_LINKS)] | None = None
    estimator: str = "expansion"
    auxiliary: list[str] = []
    calibration: Literal["stratum", "domain"] = "stratum"
    winsorisation: Positive | dict[str, Positive] | None = None

    @property
    def months(self) -> int:
        return MONTHS[self.frequency]

    @property
    def lags(self) -> tuple[int, ...]:
        return tuple(default_links(self.months) if self.links is None else sorted(set(self.links)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        built_in = ["expansion", "ratio", "regression"]
        if self.estimator not in built_in and ":" not in self.estimator:
            raise ValueError(f"unknown estimator {self.estimator!r}{nearest(self.estimator, built_in)}")
        if self.estimator == "ratio" and len(self.auxiliary) != 1:
            raise ValueError("the ratio estimator needs exactly one auxiliary; for several, use regression")
        if self.estimator != "expansion" and not self.auxiliary:
            raise ValueError(f"the {self.estimator} estimator needs a column of the frame in auxiliary")
        if max(self.lags, default=0) * self.months >= MAX_WINDOW_MONTHS:
            raise ValueError(f"links must be shorter than the longest window, {MAX_WINDOW_MONTHS} months")
        return self


class Variable(Section):
    """What a variable measures, and the parts and breakdowns that add up to it."""

    kind: Kind = "flow"
    unit: Annotated[str, Field(max_length=MAX_CODE_LENGTH)] = ""
    parts: list[Name] = []
    breakdowns: list[Name] = []


class Estimation(Section):
    """The window, and how covariances and imputations are treated."""

    window_months: Annotated[int, Field(ge=1, le=MAX_WINDOW_MONTHS)] | None = None
    covariance: Literal["pooled", "pairwise", "overlap"] = "pooled"
    iterate: bool = False
    bias_correction: bool = False  # accepted, and without effect
    take_all_imputations: Literal["fallback", "always"] = "fallback"

    @model_validator(mode="after")
    def _suits_the_covariance(self) -> Self:
        if self.iterate and self.covariance == "pooled":
            raise ValueError('iterate needs covariance = "pairwise" or "overlap"; pooled links are linear')
        return self


class Restrictions(Section):
    """The restriction sets that are applied."""

    growth_links: bool = True
    temporal: bool = True
    hierarchy: bool = True
    benchmarks: bool = True
    custom: list[str] = []


class Revision(Section):
    """How many periods stay open, and what a benchmark for a final one does."""

    open_periods: Annotated[int, Field(ge=1)] = 3
    late_benchmarks: Literal["wait", "reopen"] = "wait"


class Methodology(Section):
    """The settings that decide the figures. A vintage records them."""

    surveys: Annotated[dict[str, Survey], Field(min_length=1)]
    variables: dict[str, Variable] = {}
    ratios: dict[Name, Annotated[list[Name], Field(min_length=2, max_length=2)]] = {}
    estimation: Estimation = Estimation()
    restrictions: Restrictions = Restrictions()
    revision: Revision = Revision()

    @property
    def shortest_period(self) -> int:
        return min(survey.months for survey in self.surveys.values())

    @property
    def longest_period(self) -> int:
        return max(survey.months for survey in self.surveys.values())

    @property
    def window_months(self) -> int:
        return self.estimation.window_months or (25 if self.shortest_period == 1 else 36)

    @property
    def auxiliaries(self) -> list[str]:
        used = (survey.auxiliary for survey in self.surveys.values() if survey.estimator != "expansion")
        return sorted({name for names in used for name in names})

    @property
    def optional_auxiliaries(self) -> list[str]:
        """The auxiliaries of expansion surveys, which only serve to predict units that never answer."""
        return sorted({name for survey in self.surveys.values() for name in survey.auxiliary} - set(self.auxiliaries))

    @property
    def parts(self) -> dict[str, list[str]]:
        """The parts of each whole. A whole comes after the one that it is a part of."""
        named = {name: own.parts for name, own in self.variables.items()}
        return {whole: sorted(named[whole]) for whole in _from_the_top(named)}

    @property
    def breakdowns(self) -> dict[str, list[str]]:
        """The breakdowns of each variable that has any."""
        return {name: sorted(set(own.breakdowns)) for name, own in sorted(self.variables.items()) if own.breakdowns}

    @property
    def breakdown_columns(self) -> list[str]:
        return sorted({name for names in self.breakdowns.values() for name in names})

    def kind_of(self, variable: str) -> Kind:
        return self.variables.get(variable, Variable()).kind

    def unit_of(self, variable: str) -> str:
        if variable not in self.ratios:
            return self.variables.get(variable, Variable()).unit
        above, below = map(self.unit_of, self.ratios[variable])
        if not (above and below):
            return ""
        return "fraction" if above == below else f"{above} per {below}"

    def methodology(self) -> dict[str, Any]:
        """These settings alone, without those that a subclass adds, and without the units, which change no figure."""
        settings = self.model_dump(mode="json", include=set(Methodology.model_fields))
        settings["variables"] = {name: own.kind for name, own in self.variables.items() if own.kind != "flow"}
        return settings | {"parts": self.parts, "breakdowns": self.breakdowns}

    @field_validator("variables")
    @classmethod
    def _parts_are_like_their_whole(cls, given: dict[str, Variable]) -> dict[str, Variable]:
        parts, variables = {name: own.parts for name, own in given.items()}, dict(given)
        _require_trees(parts)
        for name in _from_the_top(parts):
            whole = variables[name]
            for part in whole.parts:
                own = variables.get(part, Variable())
                if "kind" in own.model_fields_set and own.kind != whole.kind:
                    raise ValueError(f"the part {part!r} has another kind than its whole {name!r}; leave its kind out")
                variables[part] = own.model_copy(update={"kind": whole.kind, "unit": own.unit or whole.unit})
        return variables

    @field_validator("ratios")
    @classmethod
    def _ratios_are_of_two_variables(cls, ratios: dict[str, list[str]]) -> dict[str, list[str]]:
        for name, (numerator, denominator) in ratios.items():
            if numerator == denominator or ratios.keys() & {numerator, denominator}:
                raise ValueError(f"{name!r} must divide one variable by another, and neither can be a ratio")
        return dict(sorted(ratios.items()))

    @model_validator(mode="after")
    def _window_holds_each_survey(self) -> Self:
        for name, survey in self.surveys.items():
            if survey.months > self.window_months:
                raise ValueError(f"window_months is shorter than one period of survey {name!r}; lengthen it")
        return self


def _require_trees(parts: Parts) -> None:
    """Refuse parts that form no trees. With one whole, a part can be fitted to it without moving another."""
    for whole, own in parts.items():
        if len(own) == 1:
            raise ValueError(f"{whole!r} has one part; name all that add up to it, or none")
    for part, count in Counter(part for own in parts.values() for part in own).items():
        if count > 1:
            raise ValueError(f"{part!r} is named as a part {count} times; a variable can be a part of one whole, once")
    for whole in sorted({whole for whole, own in parts.items() if own} - set(_from_the_top(parts))):
        raise ValueError(f"{whole!r} is among its own parts, or a part of a variable that is; correct the parts")


def _from_the_top(parts: Parts) -> list[str]:
    """The variables that have parts, each after its own whole."""
    every_part = {part for own in parts.values() for part in own}
    ordered = sorted(whole for whole, own in parts.items() if own and whole not in every_part)
    for whole in ordered:  # it grows on the way
        ordered += sorted(part for part in parts[whole] if parts.get(part) and part not in ordered)
    return ordered
