"""A large stratum is summed in blocks of rows, which must change no figure."""

import numpy as np

from estimation import Panel, estimate_survey
from estimation.core import arrays


def test_the_size_of_the_blocks_changes_only_rounding(monkeypatch):
    random = np.random.default_rng(0)
    strata = np.where(random.random((300, 6)) < 0.1, -1, random.integers(2, size=(300, 1)))
    strata[::7, 3:] = 1
    values = random.lognormal(3, 1, (90, 1)) * random.lognormal(0, 0.2, (90, 6))
    values[(strata[:90] < 0) | (random.random((90, 6)) < 0.3)] = np.nan
    whole = estimate_survey(Panel(strata, values))
    monkeypatch.setattr(arrays, "BLOCK_ROWS", 7)
    in_blocks = estimate_survey(Panel(strata, values))
    for name in ("aligned", "covariance", "standard", "standard_covariance"):
        np.testing.assert_allclose(getattr(in_blocks, name), getattr(whole, name), rtol=1e-9)
