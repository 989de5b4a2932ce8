"""A monthly survey of the large units alone, beside a slower survey of all."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, assert_consistent
from tests.years.surveys import BOTH, joined, periods_from, tables, totals_of

MONTHS = periods_from("2022-01", 42)
LARGE, SMALL = 6, 30


def population(small_size=40, seed=3):
    """The small units drift away from the large ones."""
    random, months = np.random.default_rng(seed), np.arange(len(MONTHS))
    sizes = np.r_[random.uniform(500, 900, LARGE), small_size * random.uniform(0.5, 1.5, SMALL)]
    values = sizes[:, None] * (1 + 0.1 * np.sin(months)) * random.normal(1, 0.01, (LARGE + SMALL, len(months)))
    values[LARGE:] *= 1.004**months
    return values


def surveys(values, slower="2022-Q1", count=13, months=3):
    longer = values[:, : count * months].reshape(len(values), count, months).sum(axis=2)
    return joined(
        tables(values[:LARGE], ["large"] * LARGE, MONTHS, survey="retail"),
        tables(longer, ["large"] * LARGE + ["small"] * SMALL, periods_from(slower, count), survey="tax"),
    )


def assert_near_and_covered(office, values, tolerance):
    totals = totals_of(office)
    months = totals[totals.index.isin(MONTHS)]
    truth = pd.Series(values.sum(axis=0), MONTHS)[months.index]
    assert months["estimate"].to_numpy() == pytest.approx(truth.to_numpy(), tolerance)
    assert ((months["lower"] < truth) & (truth < months["upper"])).all()
    assert months["flags"].str.contains("partial_frame").all()
    assert not months["flags"].str.contains("census|sources_disagree").any()
    return totals


def test_the_slower_survey_sets_the_level_and_the_months_give_the_movement(quick_office):
    values = population()
    quick_office.configure(surveys=BOTH)
    quick_office.load(**surveys(values))
    assert "partial_frame in A" in quick_office("run")
    totals = assert_near_and_covered(quick_office, values, 0.01)
    assert totals.loc["2025-Q1", ["estimate", "std_error"]].tolist() == [pytest.approx(values[:, 36:39].sum()), 0]
    after_the_last_quarter = totals.loc[["2025-04", "2025-06"]]
    growth = np.divide(*values[:LARGE, [41, 39]].sum(axis=0))
    assert np.divide(*after_the_last_quarter["estimate"][::-1]) == pytest.approx(growth)
    assert totals.loc["2025-02", "std_error"] < after_the_last_quarter["std_error"].min()
    assert_consistent(quick_office.export())
    assert "lacks 2" in quick_office("explain", "A")


def test_the_level_stays_while_the_window_holds_no_period_of_the_slower_survey(quick_office):
    values = population()
    quick_office.configure(surveys=MONTHLY + '[surveys.tax]\nfrequency = "annual"\n')
    quick_office.load(**surveys(values, "2022", count=1, months=12))
    for period in ("2023-12", "2024-01", "2024-02", "2024-06"):
        assert ("partial_frame" in quick_office("run", "--period", period)) == (period == "2023-12")
        assert_near_and_covered(quick_office, values, 0.03)
    assert "matches its snapshot" in quick_office("verify")


def test_a_small_difference_between_the_registers_is_no_partial_frame(quick_office):
    files = surveys(population(small_size=4))
    files["responses"] = files["responses"].query("survey == 'tax' or unit_id < 'A-3'")
    quick_office.configure(surveys=BOTH)
    quick_office.load(**files)
    quick_office("run")
    assert "partial_frame" not in quick_office.export()["flags"].str.cat()


@pytest.mark.parametrize("form", ["flat", "other identifiers"])
@pytest.mark.parametrize(("small_size", "is_partial"), [(40, True), (0, False)])
def test_where_units_cannot_be_matched_their_numbers_and_totals_tell(quick_office, form, small_size, is_partial):
    values = population(small_size)
    frame, responses = surveys(values).values()
    quick_office.configure(surveys=BOTH)
    if form == "flat":
        sizes = frame.groupby(["survey", "stratum"])["unit_id"].transform("size")
        quick_office.load(responses=responses.merge(frame.assign(population_size=sizes)))
    else:
        renamed = (rows.assign(unit_id=rows["survey"] + rows["unit_id"]) for rows in (frame, responses))
        quick_office.load(**dict(zip(("frame", "responses"), renamed, strict=True)))
    assert ("partial_frame in A" in quick_office("run")) == is_partial
    assert totals_of(quick_office).loc["2025-06", "estimate"] == pytest.approx(values[:, -1].sum(), 0.01)
