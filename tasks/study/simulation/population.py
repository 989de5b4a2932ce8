"""A population of businesses with a known value in every period."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Floats
from estimation.core.period import Period

# Retail turnover by calendar month, relative to the year's mean.
SEASON = np.array([0.90, 0.86, 0.97, 0.99, 1.03, 1.02, 1.02, 0.99, 0.98, 1.01, 1.03, 1.20])
YEARLY_BIRTHS, YEARLY_DEATHS, YEARLY_GROWTH = 0.08, 0.07, 0.03


@dataclass(frozen=True)
class Population:
    periods: tuple[Period, ...]
    values: Floats  # (units, periods), NaN while a unit does not exist


def simulate_population(units: int, periods: list[Period], random: np.random.Generator) -> Population:
    """Monthly turnover of about `units` shops: skewed, seasonal, drifting apart, with births, deaths and spikes."""
    months = len(periods)
    births = round(units * YEARLY_BIRTHS * months / 12)
    shape = (units + births, months)
    born = np.concatenate([np.zeros(units), random.integers(1, months, births)])[:, None]
    log_size = random.normal(3.6, 1.15, (shape[0], 1)) - 0.5 * (born > 0)
    # Large businesses last longer and vary less.
    frailty = np.exp(-0.25 * (log_size - 3.6))
    lifetime = random.exponential(12 / YEARLY_DEATHS / frailty)
    drift = random.normal(0, 0.025, shape).cumsum(axis=1)
    own_season = random.normal(0, 0.06, (shape[0], 12))[:, [period.start % 12 for period in periods]]
    noise = 0.05 * random.standard_t(5, shape)
    time = np.arange(months)
    economy = time * YEARLY_GROWTH / 12 + random.normal(0, 0.008, months).cumsum()
    season = SEASON[[period.start % 12 for period in periods]]
    values = season * np.exp(log_size + economy + np.sqrt(frailty) * (drift + own_season + noise))
    return Population(tuple(periods), np.where((born <= time) & (time <= born + lifetime), values.round(1), np.nan))
