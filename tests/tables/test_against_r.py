"""The standard ratios and category totals, beside those of R's survey 4.1.1.

design <- svydesign(~1, strata = ~h, fpc = ~N, data = rows)    # one period's rows, as `survey_of` makes them
design <- calibrate(design, ~size, totals)                     # for the regression estimator only
svyratio(~export, ~turnover, design)
svyby(~turnover, ~region, design, svytotal)
svyby(~export, ~region, design, svyratio, denominator = ~turnover)
"""

import numpy as np
import pytest

from tests.office import MONTHLY
from tests.tables.shops import EVERYTHING, REGIONS, Shops, assert_close

# Estimate and standard error, for the domain's share, the regions' turnover, and the regions' shares.
FROM_R = {
    "expansion": [
        (0.2019691084816, 0.01449591807559),
        (1878.75, 668.444886338),
        (3337.083333333, 747.6066372038),
        (2164.833333333, 674.202301926),
        (0.1949434464405, 0.01282135276711),
        (0.22162567112, 0.01779471560917),
        (0.1777658018323, 0.03572615563689),
    ],
    "regression": [
        (0.2025349834125, 0.01458362655775),
        (1914.776345058, 675.7234798524),
        (3377.400415477, 769.2795334284),
        (2211.341334635, 703.1754550401),
        (0.1948512608549, 0.01288801819344),
        (0.2227907247591, 0.01788104270965),
        (0.178251469057, 0.03590980193712),
    ],
}
REGRESSION = 'estimator = "regression"\nauxiliary = ["size"]\ncalibration = "domain"\n'


def survey_of():
    unit, period = np.ogrid[:70, :3]
    size = 20.0 + unit * 7 % 31 + 150 * (unit < 20)
    export = size * (unit * 5 % 13 + period) / 30
    domestic = size + (unit * 11 + period * 3) % 17
    regions = REGIONS[(unit * unit + unit // 9 + period * (unit % 4 == 0)) % 3]
    shops = Shops("A", {"turnover": domestic + export, "domestic": domestic, "export": export}, regions, large=20)
    frame = shops.frame()
    frame["size"] = frame["unit_id"].map(dict(zip(shops.units, size.ravel(), strict=True)))
    return frame, shops.responses((unit + period // 2) % 5 < 2)


@pytest.mark.parametrize("estimator", FROM_R)
def test_standard_ratios_and_categories_equal_those_of_r(scenario, estimator):
    frame, responses = survey_of()
    scenario.load(frame=frame, responses=responses)
    scenario.configure(EVERYTHING, surveys=MONTHLY + REGRESSION * (estimator == "regression"))
    scenario.run()
    standard = {"estimator": "standard", "period": "2023-03"}
    found = [
        scenario.export(**standard, measure="ratio"),
        scenario.export(**standard, measure="total", breakdown="region", variable="turnover"),
        scenario.export(**standard, measure="ratio", breakdown="region"),
    ]
    assert_close(np.vstack([rows[["estimate", "std_error"]] for rows in found]), FROM_R[estimator], 1e-10)
