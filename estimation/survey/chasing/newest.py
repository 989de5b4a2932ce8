"""One domain's newest total under one survey, with the parts that each unit's effect is worked out from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.arrays import Booleans, divide
from estimation.method import Method
from estimation.stratum.answers import Stratum
from estimation.stratum.estimate import StratumEstimate
from estimation.stratum.v0.unit_covariance import Dispersion
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from estimation.survey.fitting import FittedPanel, fit_panel
from estimation.survey.panel import Panel

NEWEST = -1  # the panel's last column


@dataclass(frozen=True)
class NewestTotal:
    panel: Panel
    method: Method
    fit: FittedPanel
    estimate: SurveyEstimate

    @classmethod
    def of(cls, panel: Panel, method: Method) -> Self:
        return cls(panel, method, fit_panel(panel, method), estimate_survey(panel, method))

    @property
    def is_defined(self) -> bool:
        return bool(self.estimate.defined[NEWEST])

    @property
    def total(self) -> float:
        return newest_total(self.estimate)

    @property
    def variance(self) -> float:
        return newest_variance(self.estimate)

    @property
    def in_take_all(self) -> Booleans:
        """The units that are in a take-all stratum now, (k,)."""
        return np.isin(self.panel.strata[:, NEWEST], self.fit.take_all)

    def stratum(self, number: int) -> tuple[Stratum, Dispersion]:
        """As the aligned totals see it, with stand-ins for suspect values."""
        screened = self.fit.screened
        index = screened.panel.stratum_numbers.index(number)
        return screened.strata[index], screened.dispersions[index]

    def stratum_estimate(self, number: int) -> StratumEstimate:
        return next(estimate for estimate in self.estimate.strata if estimate.number == number)

    def is_predicted(self, number: int) -> bool:
        """Whether the stratum's absent units are predicted one by one. Without links, its answers are expanded."""
        stratum, _ = self.stratum(number)
        return number in self.estimate.predictions and (self.method.growth_links or not len(stratum.rows))

    def raising_factor(self, number: int) -> float:
        """How many times the stratum's total counts, since strata without respondents borrow from it."""
        lent, left_over = 0.0, 0.0
        for cut_off in self.estimate.cut_offs:
            if number in cut_off.shares:
                lent += cut_off.shares[number][NEWEST]
            if not cut_off.predicted[NEWEST]:
                left_over += self.stratum(cut_off.number)[0].sizes[NEWEST]
        covered = self.fit.screened.sizes[:, NEWEST].sum() - left_over
        return float((1 + lent) * (1 + divide(left_over, covered)))


def newest_total(estimate: SurveyEstimate) -> float:
    """0 where nobody answered."""
    return float(np.nan_to_num(estimate.aligned[NEWEST]))


def newest_variance(estimate: SurveyEstimate) -> float:
    """The reported one, and 0 where nobody answered."""
    return float(np.nan_to_num(estimate.covariance[NEWEST, NEWEST]))
