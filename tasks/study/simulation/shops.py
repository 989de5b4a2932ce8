"""Simulated shops that sell in the store and online, each in one region."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats
from tasks.study.simulation.extracts import frame_table, response_table, unit_names
from tasks.study.simulation.sampling import Register, Sample

REGIONS = {"north": 0.2, "east": 0.25, "south": 0.2, "west": 0.35}
PARTS_LEFT_EMPTY = 0.03  # the share of the responses that give the turnover alone


@dataclass(frozen=True)
class Shops:
    """Arrays are (units, periods)."""

    register: Register
    domain: str
    online: Floats
    gives_parts: Booleans
    regions: "pd.Series[str]"  # by unit_id

    @classmethod
    def simulate(cls, register: Register, domain: str, random: np.random.Generator) -> "Shops":
        units, periods = register.values.shape
        odds = random.lognormal(-2, 0.8, (units, 1)) * random.lognormal(
            0.01 * np.arange(periods), 0.1, (units, periods)
        )
        regions = random.choice(list(REGIONS), units, p=list(REGIONS.values()))
        return cls(
            register=register,
            domain=domain,
            online=(register.values * odds / (1 + odds)).round(1),
            gives_parts=random.random((units, periods)) >= PARTS_LEFT_EMPTY,
            regions=pd.Series(regions, pd.Index(unit_names(register, domain)), dtype="str"),
        )

    def frame(self) -> pd.DataFrame:
        frame = frame_table(self.register, self.domain)
        return frame.assign(region=frame["unit_id"].map(self.regions))

    def responses(self, sample: Sample) -> pd.DataFrame:
        rows = response_table(self.register, sample, self.domain).rename(columns={"value": "turnover"})
        of_online = replace(self.register, values=np.where(self.gives_parts, self.online, np.nan))
        online = response_table(of_online, sample, self.domain)["value"]
        return rows.assign(in_store=(rows["turnover"] - online).round(1), online=online)

    def last_totals(self) -> dict[str, float]:
        """The true ones, of each variable and of turnover in each region."""
        turnover, online = np.nan_to_num(self.register.values[:, -1]), np.nan_to_num(self.online[:, -1])
        totals = {"turnover": turnover.sum(), "in_store": (turnover - online).sum(), "online": online.sum()}
        return totals | {region: turnover[(self.regions == region).to_numpy()].sum() for region in REGIONS}
