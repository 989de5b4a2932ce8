"""All that is known of a take-all stratum's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class TakeAllUnits:
    """The k units that are in the stratum at some time. Arrays are (k, T), and NaN where nothing is known."""

    rows: Integers  # in the panel, (k,)
    members: Booleans
    counts: Floats  # (k,)
    reported: Floats  # what counts towards the stratum's total as it stands
    evidence: Floats  # the answers, here or in another stratum, that may inform other periods
    suspect: Floats  # the answers that may not, as they were given
    imputed: Floats
    auxiliary: Floats
    rest_of_domain: Floats  # its path, (T,), which counts as one more unit

    @cached_property
    def absent(self) -> Booleans:
        absent: Booleans = self.members & np.isnan(self.reported)
        return absent

    @cached_property
    def has_answers(self) -> Booleans:
        """(k,)."""
        return np.asarray(~np.isnan(self.evidence).all(axis=1))

    @cached_property
    def has_shown_its_size(self) -> Booleans:
        """By an answer other than zero while it was a member, (k,)."""
        return np.asarray((np.nan_to_num(self.evidence) * self.members).any(axis=1))
