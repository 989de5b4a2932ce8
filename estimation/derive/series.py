"""The ratio of two variables, with a variance that allows for their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Floats, divide
from estimation.core.flags import Flag, combine, has, where
from estimation.core.period import Calendar
from estimation.core.restriction import CANCELLED
from estimation.derive.figures import base_flags
from estimation.reconcile.series import Series


@dataclass(frozen=True)
class JointMoments:
    """What the moments of x and y differ by from those of two independent series. They add up over domains."""

    periods: Floats  # xx, xy and yy in each period, (3, P)
    pairs: Floats  # xx, xy, yx and yy of each base period and its period, (4, K)

    @classmethod
    def of(cls, calendar: Calendar, xy: Floats, xx: Floats | None = None, yy: Floats | None = None) -> "JointMoments":
        """From covariances on the ratio's calendar, (P, P)."""
        xx, yy = (np.zeros(xy.shape) if own is None else own for own in (xx, yy))
        base, current = calendar.pairs
        pairs = [own[base, current] for own in (xx, xy, xy.T, yy)]
        return cls(np.array([own.diagonal() for own in (xx, xy, yy)]), np.array(pairs))


def ratio_series(x: Series, y: Series, calendar: Calendar, joint: Sequence[JointMoments]) -> Series:
    """x over y, both on this calendar. Its error is that of (x − R·y) / y, as in Cochran's ratio estimator."""
    base, current = calendar.pairs
    zeros = np.zeros(len(x.totals))
    xx, xy, yy = sum((one.periods for one in joint), start=np.array([x.variances, zeros, y.variances]))
    of_pairs = np.array([x.covariances, zeros[base], zeros[base], y.covariances])
    pair_xx, pair_xy, pair_yx, pair_yy = sum((one.pairs for one in joint), start=of_pairs)

    ratios = divide(x.totals, y.totals * (y.totals > 0), otherwise=np.nan)
    slopes, scale = np.nan_to_num(ratios), np.nan_to_num(divide(1, y.totals * (y.totals > 0)))
    uncancelled = np.abs(xx) + slopes**2 * np.abs(yy)
    variances = xx - 2 * slopes * xy + slopes**2 * yy
    remains = variances > 1000 * CANCELLED * uncancelled
    scale = scale * remains
    covariances = (
        pair_xx - slopes[current] * pair_xy - slopes[base] * pair_yx + slopes[base] * slopes[current] * pair_yy
    )

    flags = combine(np.array([x.flags, y.flags])) | base_flags(y.totals)
    # Respondents that all have the same ratio do not prove that every unit has.
    flags |= where(~remains & (uncancelled > 0) & ~has(flags, Flag.CENSUS), Flag.NO_VARIATION)
    free = np.where(y.free > 0, divide(x.free, y.free), slopes)
    return Series(
        totals=ratios,
        free=free,
        reference=slopes,
        variances=variances * scale**2,
        covariances=covariances * scale[base] * scale[current],
        flags=flags,
        published=x.published & y.published,
        respondents=np.minimum(x.respondents, y.respondents),
    )
