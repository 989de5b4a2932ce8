"""One variable of one survey in one domain, with the steps that led to its totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Integers
from estimation.method import Method
from estimation.period import Period
from estimation.stratum.take_all.predict import Prediction
from estimation.stratum.totals import Totals
from estimation.survey.fitting import FittedPanel, FittedStrata
from estimation.survey.strata import StrataTotals

MONTH_BITS = 17


@dataclass(frozen=True)
class WorkedSurvey:
    name: str
    periods: tuple[Period, ...]  # (T,)
    units: Integers  # (k,): the business of each row of the panel, numbered alike for every variable
    method: Method
    fit: FittedPanel
    strata: StrataTotals
    totals: Totals

    @cached_property
    def months(self) -> Integers:
        return np.array([period.start for period in self.periods], np.int64)

    @property
    def fitted(self) -> FittedStrata:
        """The values that the aligned totals rest on."""
        return self.fit.screened if self.method.growth_links else self.fit.answered

    @cached_property
    def predictions(self) -> dict[int, Prediction]:
        """Of the strata whose aligned totals are answers plus predictions."""
        answered = {estimate.number for estimate in self.strata.estimates}
        found = self.strata.predictions.items()
        return {number: one for number, one in found if self.method.growth_links or number not in answered}

    def cells(self, rows: Integers) -> Integers:
        """A number for each of these units in each period, (u, T), which is the same for every variable."""
        return (self.units[rows, None].astype(np.int64) << MONTH_BITS) + self.months

    def members_of(self, number: int) -> Booleans:
        """(k, T)."""
        return np.asarray(self.fitted.panel.strata == number)
