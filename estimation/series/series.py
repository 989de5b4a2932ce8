"""One domain's or parent's totals on the publication calendar."""

from dataclasses import dataclass

from estimation.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class Series:
    """One domain's totals. All moments are 0 where a total is undefined, and add up over domains."""

    totals: Floats  # as published, NaN where undefined, (P,)
    free: Floats  # as estimated without regard to final figures, (P,)
    reference: Floats  # where growth is linearised, (P,)
    variances: Floats  # (P,)
    covariances: Floats  # (K,)
    flags: Integers  # (P,)
    published: Booleans  # (P,): the period has a figure, if only an empty one
    respondents: Floats  # (P,): infinite where the window does not tell

    def taken(self, periods: Integers, pairs: Integers) -> "Series":
        """On a calendar that has only these."""
        return Series(**{name: own[pairs if name == "covariances" else periods] for name, own in vars(self).items()})


@dataclass(frozen=True)
class Ties:
    """What a parent's moments differ by from the sums of its domains', where those share a benchmark."""

    variances: Floats  # (P,)
    covariances: Floats  # (K,)
