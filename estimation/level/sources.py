"""What the errors of one domain's sums consist of.

An error is a row of coefficients. The first p are those of the domain's own sources of error: its A totals, a level
from long ago, and its benchmarks' values. The last J are those of the gaps of benchmarks that several domains share.
"""

import numpy as np

from estimation.arrays import Floats, deviations, divide, without_cancelled
from estimation.level.history import OutsideTotal
from estimation.level.shares import Share, SurveyScale, has_ratio

# Each total is given this share of its variance as an error of its own, since a small sample's covariance is singular.
OWN_ERROR = 1e-6


class ErrorSources:
    def __init__(self, domain: SurveyScale, benchmarks: list[OutsideTotal], gap_count: int) -> None:
        total_count = len(domain.totals)
        own_errors = OWN_ERROR * domain.covariance.diagonal() * bool(benchmarks)
        self.covariance = np.diag([*own_errors, 1, *(benchmark.std_error**2 for benchmark in benchmarks)])
        self.covariance[:total_count, :total_count] += domain.covariance
        self.count = len(self.covariance)
        self.in_gaps = np.zeros((gap_count, self.count))  # each source's coefficient in each gap
        self.of_targets: dict[OutsideTotal, Floats] = {}

        rows = np.eye(self.count, self.count + gap_count)
        self.of_totals, self._of_old_level = rows[:total_count], rows[total_count]
        self.of_values = dict(zip(benchmarks, rows[total_count + 1 :], strict=True))
        self._domain = domain
        self._of_levels: dict[OutsideTotal | None, Floats] = {}

    def of_prior(self, share: Share) -> Floats:
        """Of the survey's sum at the level that the benchmark before has left."""
        return self._of_survey_sum(share) + self._size(share) * self._of_level_before(share)

    def of_old_level(self, level: float) -> Floats:
        """The relative error of a factor whose benchmark is out of reach.

        It holds the survey's error in a year long past, taken to be as large as in the window's first. A census needs
        no factor, so all of one is error.
        """
        domain = self._domain
        starts = np.array([period.start for period in domain.periods])
        first_year = domain.is_estimated & (starts < starts[domain.is_estimated].min(initial=starts.max()) + 12)
        variance = abs(domain.covariance[np.ix_(first_year, first_year)].sum())
        relative_error = divide(np.sqrt(variance), np.abs(domain.totals[first_year]).sum())
        row: Floats = self._of_old_level * (relative_error if variance else divide(level - 1, level))
        return row

    def record(self, share: Share, of_target: Floats) -> None:
        self.of_targets[share.benchmark] = of_target
        if has_ratio(share.weights, share.benchmark.value, self._domain.totals):
            of_level = divide(of_target - self._of_survey_sum(share), self._size(share))
        else:
            of_level = self._of_level_before(share)
        self._of_levels[share.benchmark] = of_level

    def _size(self, share: Share) -> float:
        return share.level * float(share.weights @ np.abs(self._domain.totals))

    def _of_survey_sum(self, share: Share) -> Floats:
        """A sum can be exact although its months are not, as under a census of the slower survey."""
        weights, covariance = share.weights[None], self._domain.covariance
        uncancelled = (np.abs(weights) @ deviations(covariance)) ** 2
        is_sampled = without_cancelled(weights @ covariance @ weights.T, uncancelled).item() > 0
        row: Floats = is_sampled * share.weights_at_level(self._domain) @ self.of_totals
        return row

    def _of_level_before(self, share: Share) -> Floats:
        if share.before in self._of_levels:
            return self._of_levels[share.before]
        return self.of_old_level(share.ratio_before) * (share.ratio_before != 1)
