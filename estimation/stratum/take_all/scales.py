"""Each unit's size and the stratum's path, whose product is what an answer is measured against."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.stratum.v0.path import chain, unusual_periods


@dataclass(frozen=True)
class Scales:
    sizes: Floats  # (u,): positive, unless every answer is zero
    path: Floats  # (T,): positive
    unusual: Booleans  # (T,)

    @property
    def usual(self) -> Floats:
        """(u, T)."""
        return np.outer(self.sizes, self.path)


def measure_scales(answers: Floats, members: Booleans) -> Scales:
    """`answers`, (u, T), are NaN without a response. Only those given as a member shape the path."""
    responds, magnitudes = ~np.isnan(answers), np.abs(np.nan_to_num(answers))
    inside = responds & members
    unusual = unusual_periods(magnitudes * inside, inside)
    ordinary = responds & ~unusual
    has_ordinary_answer = (magnitudes * ordinary).any(axis=1, keepdims=True)
    tells_size = np.where(has_ordinary_answer, ordinary, responds)

    def sizes_along(path: Floats) -> Floats:
        counted = tells_size & (path > 0)
        return divide((divide(magnitudes, path) * counted).sum(axis=1), counted.sum(axis=1))

    first_sizes = sizes_along(chain(magnitudes * inside, inside, unusual))
    # A giant would be the path, and so hide its own noise. On this one every unit counts alike.
    path = chain(divide(magnitudes * inside, first_sizes[:, None]), inside, unusual)
    live = np.flatnonzero(path)
    if not len(live):
        return Scales(np.zeros(len(answers)), np.ones(len(path)), unusual)
    is_all_zero = (path == 0) & inside.any(axis=0)
    path = np.interp(np.arange(len(path)), live, path[live])
    sizes = sizes_along(path)
    # A unit that has reported nothing but zeros may wake, so it gets the smallest size there is.
    sizes[sizes == 0] = sizes[sizes > 0].min()
    return Scales(sizes, path, unusual | is_all_zero)
