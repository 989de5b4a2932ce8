"""Which strata of a panel are take-all, and all that the panel knows of their units."""

import numpy as np

from estimation.arrays import Booleans, Floats, divide, from_first_to_last
from estimation.stratum.take_all.predict import TakeAllUnits
from estimation.stratum.v0.path import chain
from estimation.survey.panel import Panel

# A stratum is take-all if more than this share of it is in the sample, over the window as a whole.
TAKE_ALL_SHARE = 0.8


def take_all_strata(panel: Panel) -> list[int]:
    """A unit is in the sample where it is listed, and from its first answer to its last."""
    in_sample = np.zeros(panel.strata.shape, bool) if panel.sampled is None else panel.sampled.copy()
    in_sample[: len(panel.values)] |= from_first_to_last(panel.responds)
    if panel.imputed is not None:
        in_sample |= ~np.isnan(panel.imputed)
    cells, counts = panel.strata.ravel() + 1, panel.row_counts.repeat(panel.strata.shape[1])
    shares = divide(np.bincount(cells, counts * in_sample.ravel()), np.bincount(cells, counts))[1:]
    return np.flatnonzero(shares > TAKE_ALL_SHARE).tolist()


def take_all_units(panel: Panel, number: int, informs: Booleans, suspect: Floats, surveyed: Booleans) -> TakeAllUnits:
    """`informs`, (n, T), marks the answers that may tell of other periods. Only `surveyed` periods are predicted."""
    members = (panel.strata == number) & surveyed
    rows, n = np.flatnonzero(members.any(axis=1)), len(panel.values)
    unknown = np.full((len(rows), members.shape[1]), np.nan)

    def of_members(values: Floats) -> Floats:
        padded, answering = unknown.copy(), rows[rows < n]
        padded[: len(answering)] = values[answering]
        return padded

    elsewhere = informs & ~members[:n]
    path = chain(np.where(elsewhere, np.abs(panel.values), 0), elsewhere, np.zeros(len(surveyed), bool))
    return TakeAllUnits(
        members=members[rows],
        counts=panel.row_counts[rows],
        reported=of_members(np.where(members[:n], panel.values, np.nan)),
        evidence=of_members(np.where(informs, panel.values, np.nan)),
        suspect=of_members(suspect),
        imputed=unknown if panel.imputed is None else panel.imputed[rows],
        auxiliary=unknown if panel.auxiliary is None else panel.auxiliary[rows, :, 0],
        rest_of_domain=np.where(elsewhere.any(axis=0), path, np.nan),
    )
