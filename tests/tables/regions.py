"""Publishing one domain by region, and its true regions."""

import numpy as np
import pandas as pd

from tests.tables.shops import (
    BY_REGION,
    totals,
)

BREAKDOWN = f"[variables.turnover]\n{BY_REGION}"


def publish(office, shops, responses, settings=BREAKDOWN, frame=None, **options):
    """The regions' aligned totals, standard errors and flags by month, each with a column for each region."""
    office.load(
        frame=shops.frame() if frame is None else frame, responses=responses[responses["variable"] == "turnover"]
    )
    office.configure(settings, **options)
    office.run()
    return regions_of(office, shops.periods)


def regions_of(office, periods):
    rows = office.export(breakdown="region")
    return [
        totals(rows, "category", name).loc["A", "turnover"].loc[periods] for name in ("estimate", "std_error", "flags")
    ]


def true_regions(shops):
    return pd.DataFrame({region: shops.truth("turnover", region) for region in np.unique(shops.regions)})
