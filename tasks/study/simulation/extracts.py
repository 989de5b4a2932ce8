"""A simulated survey as an office's database would hold it."""

import numpy as np
import pandas as pd

from estimation.design.panel import ABSENT
from tasks.study.simulation.sampling import Register, Sample


def unit_names(register: Register, domain: str) -> "pd.api.extensions.ExtensionArray":
    return pd.array([f"{domain}-{unit:05}" for unit in range(len(register.strata))], dtype="str")


def frame_table(register: Register, domain: str) -> pd.DataFrame:
    """One row for each stay of a unit in a stratum with one recorded size."""
    state = np.where(register.strata == ABSENT, -1, register.sizes)
    edges = np.diff(state, axis=1, prepend=-1, append=-1) != 0
    present = register.strata != ABSENT
    (units, first), (_, last) = np.nonzero(edges[:, :-1] & present), np.nonzero(edges[:, 1:] & present)
    labels = pd.array([str(period) for period in register.periods], dtype="str")
    return pd.DataFrame(
        {
            "unit_id": unit_names(register, domain).take(units),
            "domain": domain,
            "stratum": pd.array([f"size{n + 1}" for n in range(register.strata.max() + 1)]).take(
                register.strata[units, first]
            ),
            "first_period": labels.take(first),
            "last_period": labels.take(np.where(last + 1 < len(labels), last, -1), allow_fill=True),
            "size": register.sizes[units, first].round(1),
        }
    )


def response_table(register: Register, sample: Sample, domain: str) -> pd.DataFrame:
    """One row for each sampled unit and period, empty where it did not respond."""
    units, periods = np.nonzero(sample.selected)
    return pd.DataFrame(
        {
            "unit_id": unit_names(register, domain).take(units),
            "period": pd.array([str(period) for period in register.periods], dtype="str").take(periods),
            "value": np.where(sample.responds, register.values, np.nan)[units, periods],
        }
    )
