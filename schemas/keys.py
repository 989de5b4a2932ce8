"""The key of a series, and the columns that identify a series and a figure in a table."""

from typing import NamedTuple


class SeriesKey(NamedTuple):
    """One variable in one domain, for the whole domain or for one category of a breakdown."""

    domain: str
    variable: str
    breakdown: str = ""
    category: str = ""

    @property
    def whole(self) -> "SeriesKey":
        """The series that a category is part of."""
        return SeriesKey(self.domain, self.variable)


class EstimatorKey(NamedTuple):
    """Whose estimate of a series it is."""

    estimator: str
    survey: str = ""  # empty for the aligned estimator, which combines all surveys


ALIGNED = EstimatorKey("aligned")


SERIES = list(SeriesKey._fields)
WHOLE_SERIES = ["domain", "variable"]  # enough where a table holds no categories
CATEGORY = ["breakdown", "category"]  # both are empty for a whole domain
ESTIMATED_SERIES = [*SERIES, *EstimatorKey._fields]
KEY = [*ESTIMATED_SERIES, "measure", "period", "base_period"]  # of a figure
