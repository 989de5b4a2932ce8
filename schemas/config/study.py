"""A sampling design, and the settings that a study compares under it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.config.sections import Section
from schemas.config.settings import Cluster
from schemas.config.source import Source
from schemas.limits import MAX_WINDOW_MONTHS

Rate = Annotated[float, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
MAX_DOMAINS = 200  # each takes about as long as a study without domains


class Design(Section):
    """Size classes with a rotating sample in each, and a take-all class on top."""

    strata: list[Rate] = Field(default=[0.5, 0.8, 0.93, 0.985])  # the share of units below each boundary
    sample_sizes: list[Annotated[int, Field(ge=2)]] = Field(default=[30, 30, 20, 15])
    months_in_sample: Count = 36
    nonresponse: Rate = 0.12
    take_all_nonresponse: Rate = 0.05

    @model_validator(mode="after")
    def _one_size_per_stratum(self) -> Self:
        if not self.strata or self.strata != sorted(set(self.strata)) or len(self.strata) != len(self.sample_sizes):
            raise ValueError("strata must rise, and sample_sizes must give one size for the class below each boundary")
        return self


class Domains(Section):
    """The domains of a study. The design holds in each, and each is sampled and estimated on its own."""

    column: Annotated[str, Field(min_length=1)] | None = None  # of the population file
    # With a column, the count − 1 groups with the most units and the rest. Without, so many simulated domains.
    count: Annotated[int, Field(ge=1, le=MAX_DOMAINS)] | None = None


class Comparison(Section):
    """The settings whose combinations a study compares."""

    windows: Annotated[list[Annotated[int, Field(ge=13, le=MAX_WINDOW_MONTHS)]], Field(min_length=1)] = Field(
        default=[13, 25, 37]
    )
    links: Annotated[list[list[Count]], Field(min_length=1)] | None = None
    covariance: Annotated[list[Literal["pooled", "pairwise", "overlap"]], Field(min_length=1)] = Field(
        default=["pooled"]
    )
    estimator: Annotated[list[Literal["expansion", "ratio"]], Field(min_length=1)] = Field(default=["expansion"])
    bias_correction: Annotated[list[bool], Field(min_length=1)] = Field(default=[False])  # accepted, without effect


class Study(Section):
    """All sections of a study's design file."""

    replicates: Annotated[int, Field(ge=2, le=100_000)] = 200
    seed: Annotated[int, Field(ge=0)] = 1
    last_period: str | None = None
    design: Design = Design()
    domains: Domains = Domains()
    compare: Comparison = Comparison()
    source: Source = Source()
    cluster: Cluster = Cluster()
