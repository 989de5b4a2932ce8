"""Which answers may inform other periods, and with what value."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, constant, only_where
from estimation.survey.panel import Panel
from estimation.survey.typing_errors import THOUSANDFOLD, stand_ins


@dataclass(frozen=True)
class Screening:
    """All are (n, T)."""

    in_take_all: Booleans
    is_surprise: Booleans
    is_suspect: Booleans
    stand_ins: Floats  # for the suspect values, and NaN elsewhere
    evidence: Floats  # what each answer tells of its unit's size, and NaN for a suspect one


def screen(panel: Panel, take_all: list[int]) -> Screening:
    units, periods = panel.values.shape
    in_take_all = np.isin(panel.strata[:units], take_all)
    is_surprise = panel.responds & (False if panel.surprise is None else panel.surprise)
    weights = constant(1, (units, periods))
    if panel.outlier_weights is not None:
        weights = np.nan_to_num(panel.outlier_weights, nan=1)

    last_answers = (panel.responds * np.arange(periods)).argmax(axis=1)
    last_strata = panel.strata[np.arange(units), last_answers]
    usual = stand_ins(panel.values * weights, groups=last_strata, may_be_giant=np.asarray(in_take_all.any(axis=1)))
    # A value that the office has marked or weighted down has been looked at.
    is_suspect = ~np.isnan(usual) & ~is_surprise & (weights == 1)

    # In a sampled stratum, an outlier weight says how many others a value stands for, unless it mends a typing error.
    corrects_the_value = (in_take_all & ~is_surprise) | (weights * THOUSANDFOLD <= 1)
    evidence = panel.values
    if panel.outlier_weights is not None or is_suspect.any():
        evidence = np.where(is_suspect, np.nan, panel.values * np.where(corrects_the_value, weights, 1))
    return Screening(
        in_take_all=in_take_all,
        is_surprise=is_surprise,
        is_suspect=is_suspect,
        stand_ins=only_where(is_suspect, usual),
        evidence=evidence,
    )
