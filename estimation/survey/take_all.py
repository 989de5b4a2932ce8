"""Which strata of a panel are take-all, and all that the panel knows of their units."""

import numpy as np

from estimation.arrays import Booleans, Floats, from_first_to_last
from estimation.stratum.take_all.units import TakeAllUnits
from estimation.stratum.v0.path import chain
from estimation.survey.cancelling import sums_to_zero
from estimation.survey.panel import Panel

# A stratum is take-all if more than this share of it is in the sample, over the window as a whole.
TAKE_ALL_SHARE = 0.8
# So it is if that share is in the sample at some time, and this share in one and the same period.
NEARLY_COMPLETE = 0.9
# In a stratum this small, one unit may be missing from either count.
FEW_UNITS = 5


def take_all_strata(panel: Panel) -> list[int]:
    """A unit is in the sample where it is listed, and from its first answer to its last."""
    in_sample = np.zeros(panel.strata.shape, bool) if panel.sampled is None else panel.sampled.copy()
    in_sample[: len(panel.values)] |= from_first_to_last(panel.responds)
    if panel.imputed is not None:
        in_sample |= ~np.isnan(panel.imputed)
    rows = np.flatnonzero(in_sample.any(axis=1))
    found = []
    for number in panel.stratum_numbers:
        members = panel.strata == number
        sizes, ever_sampled = panel.sizes_of(members), members[rows].sum(axis=0)
        sampled = (members[rows] & in_sample[rows]).sum(axis=0)
        all_but_one = np.where(sizes <= FEW_UNITS, sizes - 1, sizes)
        was_complete = (sampled > 0) & _reaches(sampled, np.minimum(NEARLY_COMPLETE * sizes, all_but_one))
        is_known = _reaches(ever_sampled.sum(), np.minimum(TAKE_ALL_SHARE * sizes, all_but_one).sum())
        if sampled.sum() > TAKE_ALL_SHARE * sizes.sum() or (was_complete.any() and is_known):
            found.append(number)
    return found


def _reaches(count: Floats, needed: Floats) -> Booleans:
    """Without a frame, sizes are sums of fractions."""
    return np.asarray(count >= needed - 1e-9)


def take_all_units(panel: Panel, number: int, evidence: Floats, suspect: Floats, surveyed: Booleans) -> TakeAllUnits:
    """`evidence` and `suspect` are (n, T). Only the `surveyed` periods are predicted."""
    members = (panel.strata == number) & surveyed
    rows, n = np.flatnonzero(members.any(axis=1)), len(panel.values)
    unknown = np.full((len(rows), members.shape[1]), np.nan)

    def of_members(values: Floats) -> Floats:
        padded, answering = unknown.copy(), rows[rows < n]
        padded[: len(answering)] = values[answering]
        return padded

    auxiliary = unknown if panel.auxiliary is None else panel.auxiliary[rows, :, 0]
    # An auxiliary that is centred on the stratum tells no unit's size.
    is_centred = sums_to_zero(auxiliary * members[rows] * panel.row_counts[rows, None])
    elsewhere = ~np.isnan(evidence) & ~members[:n]
    magnitudes = np.where(elsewhere, np.abs(panel.values), 0)
    path = magnitudes.max(initial=0) * chain(magnitudes, elsewhere, unusual=np.zeros(len(surveyed), bool))
    return TakeAllUnits(
        rows=rows,
        members=members[rows],
        counts=panel.row_counts[rows],
        reported=of_members(np.where(members[:n], panel.values, np.nan)),
        evidence=of_members(evidence),
        suspect=of_members(suspect),
        imputed=unknown if panel.imputed is None else panel.imputed[rows],
        auxiliary=np.where(is_centred, np.nan, auxiliary),
        rest_of_domain=np.where(elsewhere.any(axis=0), path, np.nan),
    )
