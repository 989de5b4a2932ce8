"""Benchmarked series whose domains come, go, move, split or become a census."""

import numpy as np
import pandas as pd
import pytest

from tests.years.surveys import benchmarks, joined, panel, periods_from, tables, totals_of

MONTHS = periods_from("2022-01", 48)
A, B = panel(1000, MONTHS), panel(400, MONTHS, "B")


def hierarchy(**parents):
    return pd.DataFrame({"domain": list(parents), "parent": list(parents.values())})


@pytest.mark.slow
def test_the_benchmark_of_total_stays_in_force_when_a_second_domain_comes(quick_office):
    quick_office.load(**A, benchmarks=benchmarks({"2022": 13200}, "TOTAL"))
    quick_office("run", "--period", "2023-06")
    assert totals_of(quick_office).loc["2022", ["estimate", "std_error"]].tolist() == [pytest.approx(13200), 0]
    quick_office.load(**joined(A, panel(400, MONTHS[18:], "B")))
    assert "Note" not in quick_office("run", "--period", "2023-07")
    assert totals_of(quick_office, "TOTAL").loc["2023-07", "estimate"] == pytest.approx(1500)


@pytest.mark.slow
def test_the_benchmark_of_total_is_not_new_when_one_domain_is_left(quick_office):
    ending = panel(500, MONTHS[:18], "C")
    ending["frame"]["last_period"] = MONTHS[17]
    quick_office.configure('[revision]\nlate_benchmarks = "reopen"')
    quick_office.load(**joined(A, ending), benchmarks=benchmarks({"2022": 19800}, "TOTAL"))
    for period in ("2023-03", "2025-03", "2025-07", "2025-08"):
        assert "benchmark" not in quick_office("run", "--period", period)
    assert set(quick_office.table("vintages")["kind"]) == {"run"}
    totals = totals_of(quick_office)["estimate"]
    assert totals["2025-08"] == pytest.approx(totals["2022-01"])


def test_a_parent_that_loses_a_domain_loses_the_precision_of_its_benchmark(scenario):
    surveys = joined(A, B, panel(500, MONTHS, "C"))
    scenario.load(**surveys, domains=hierarchy(A="P", B="P", C="P"), benchmarks=benchmarks({"2022": 25080}, "P"))
    scenario.run("2023-06")
    of_departed = totals_of(scenario, "C").loc["2023-06", "std_error"]
    assert totals_of(scenario, "P").loc["2023-06", "std_error"] < of_departed / 4
    scenario.load(domains=hierarchy(A="P", B="P"))
    scenario.run("2024-01")
    assert totals_of(scenario, "P").loc["2024-01", "std_error"] > of_departed


@pytest.mark.slow
def test_a_domain_that_has_become_a_census_keeps_its_level_under_a_benchmark_without_news(scenario):
    values = np.random.default_rng(0).normal(20, 1, (20, len(MONTHS)))
    values[5:, :12] = np.nan
    own = benchmarks({"2022": 5280}, "B")
    scenario.load(**joined(A, tables(values, ["all"] * 20, MONTHS, "B")), benchmarks=own)
    scenario.run("2022-12"), scenario.run("2024-02")
    before = totals_of(scenario, "B")["estimate"]
    met = benchmarks({"2023": totals_of(scenario, "TOTAL").loc["2023", "estimate"]}, "TOTAL")
    scenario.load(benchmarks=pd.concat([own, met]))
    scenario.revise(reopen="2023-01")
    assert totals_of(scenario, "B")["estimate"].to_numpy() == pytest.approx(before.to_numpy(), 0.002)


@pytest.mark.slow
def test_the_parts_of_a_split_domain_take_its_level_at_a_reopening(quick_office):
    parts = joined(panel(600, MONTHS, "A1"), panel(400, MONTHS, "A2"))
    whole = parts | {"frame": parts["frame"].assign(stratum=parts["frame"]["domain"], domain="A")}
    quick_office.load(**whole, benchmarks=benchmarks({"2022": 13200}))
    quick_office("run", "--period", "2023-03"), quick_office("run", "--period", "2025-06")
    quick_office.load(**parts, domains=hierarchy(A1="A", A2="A"))
    assert "benchmark_pending for A 2022" in quick_office("run", "--period", "2025-07")
    assert totals_of(quick_office).loc["2025-07", "estimate"] == pytest.approx(1000)
    quick_office("revise", "--reopen", "2022-01")
    assert totals_of(quick_office).loc["2025-07", "estimate"] == pytest.approx(1100)


def test_a_domain_without_responses_under_a_parents_benchmark_stays_empty(scenario):
    scenario.load(frame=joined(A, B)["frame"], responses=A["responses"], benchmarks=benchmarks({"2022": 18e3}, "TOTAL"))
    scenario.run("2022-12")
    totals = scenario.export(estimator="aligned", measure="total", period="2022").set_index("domain")["estimate"]
    assert totals["A"] == pytest.approx(12_000)
    assert totals[["B", "TOTAL"]].isna().all()
