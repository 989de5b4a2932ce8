"""Selecting, grouping and looking up figures by their keys, as the last check does."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest

from schemas.keys import KEY, SeriesKey
from tasks.publish import identities
from tasks.publish.figure_arrays import FigureArrays, matches

ROWS = pd.DataFrame(
    [
        ("A", "total", "2024-01", "", "census"),
        ("A", "total", "2024-02", "", "census no_overlap"),
        ("B", "total", "2024-01", "", ""),
        ("B", "growth", "2024-02", "2024-01", "small_overlap"),
        ("B", "growth", "2024-01", "2023-12", "no_overlap"),
    ],
    columns=["domain", "measure", "period", "base_period", "flags"],
).assign(variable="value", breakdown="", category="", estimator="aligned", survey="")


def test_figures_are_selected_by_whole_labels_and_whole_flags():
    figures = FigureArrays(ROWS)
    assert figures.where(domain=["B", "C"], measure=["total"]).tolist() == [False, False, True, False, False]
    assert figures.carrying("no_overlap").tolist() == [False, True, False, False, True]
    assert not figures.carrying("overlap").any()
    assert figures.series(figures.carrying("no_overlap")) == [SeriesKey("A", "value"), SeriesKey("B", "value")]


def test_a_figure_finds_only_the_totals_of_its_own_series():
    figures = FigureArrays(ROWS)
    total, base = figures.find_period_and_base(figures.where(measure=["total"]))
    assert total.tolist() == [0, 1, 2, -1, 2]
    assert base.tolist() == [-1, -1, -1, 2, -1]


def test_groups_stay_apart_where_the_product_of_the_labels_exceeds_an_integer():
    labels = np.arange(2**10).astype(str)
    rows = pd.DataFrame(dict.fromkeys(KEY, labels))
    others = rows.assign(domain=np.roll(labels, 1))  # they differ in the first column alone
    groups = FigureArrays(pd.concat([rows, others, rows])).groups(KEY)
    assert groups.tolist() == [*range(2**11), *range(2**10)]


def test_matches_are_those_of_a_merge():
    left, right = np.random.default_rng(0).integers(-1, 30, (2, 50))
    expected = [(i, j) for i in range(50) for j in range(50) if left[i] == right[j]]
    assert list(zip(*matches(left, right), strict=True)) == expected
    assert not len(matches(left, right[:0])[0])


@pytest.mark.slow
def test_the_last_check_lets_go_of_its_figures():
    rows = ROWS.assign(month=1, estimate=1.0, std_error=0.0, lower=1.0, upper=1.0)
    figures = identities.CheckedFigures(rows, np.ones(len(rows), bool))
    assert identities._breaches(figures, {identities.INFINITE: identities.infinite}) == []
    still_there = weakref.ref(rows)
    del rows, figures
    gc.collect()
    assert still_there() is None
