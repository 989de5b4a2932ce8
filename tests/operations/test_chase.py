"""`chase` says whom to phone. Its effects are held against dry runs, closed formulas and brute force."""

import io
import os
import stat

import numpy as np
import pandas as pd
import pytest

from tasks.outputs import chase as chasing
from tests.office import MONTHLY, figure, simulated_survey

NO_ANSWER, CHECK = "no answer", "check the answer"
RATIO = MONTHLY + 'estimator = "ratio"\nauxiliary = ["size"]\n'
MONTHS = ["2024-01", "2024-02", "2024-03", "2024-04"]
NEWEST = MONTHS[-1]
GIANTS = {"giant": 9000, "big1": 900, "big2": 700, "big3": 500, "big4": 400, "big5": 300}


def read(text):
    return pd.read_csv(io.StringIO(text), dtype={"unit_id": str, "note": str}).fillna({"note": ""})


def chase(office, *options):
    """The non-respondents and the answers, each by unit."""
    rows = read(office("chase", *options)).set_index("unit_id")
    return rows[rows["reason"] == NO_ANSWER], rows[rows["reason"] == CHECK]


def dry_run(office, responses, domain="A", period=NEWEST):
    office.load(responses=responses)
    path = office.folder / "preview.csv"
    office("run", "--dry-run", "--output", path)
    return figure(pd.read_csv(path).fillna({"base_period": ""}), domain, period)


def with_value(responses, unit, value, period=NEWEST):
    is_cell = (responses["unit_id"] == unit) & (responses["period"] == period)
    assert is_cell.sum() == 1
    return responses.assign(value=responses["value"].mask(is_cell, value))


def shops(months=MONTHS):
    """Six take-all units, and 40 small ones of which s00 to s09 are sampled. Everybody answers."""
    random = np.random.default_rng(1)
    sizes = GIANTS | {f"s{number:02}": random.uniform(20, 60) for number in range(40)}
    frame = pd.DataFrame({"unit_id": list(sizes), "size": list(sizes.values())})
    frame = frame.assign(domain="A", stratum=["large"] * 6 + ["small"] * 40, first_period="2024-01", last_period=None)
    responses = frame.head(16)[["unit_id", "size"]].merge(pd.DataFrame({"period": months}), how="cross")
    values = responses.pop("size") * random.lognormal(0, 0.08, len(responses))
    return frame, responses.assign(value=values.round(1))


def flattened(frame, responses):
    sized = frame.assign(population_size=frame.groupby("stratum")["unit_id"].transform("size"))
    return responses.merge(sized[["unit_id", "domain", "stratum", "population_size"]])


@pytest.mark.slow
def test_an_answer_moves_a_ratio_estimate_as_two_dry_runs_differ(quick_office):
    office, (frame, responses) = quick_office, shops()
    responses = with_value(with_value(responses, "s00", np.nan), "big5", np.nan)
    office.load(frame=frame)
    office.configure(surveys=RATIO)
    total = dry_run(office, responses)["estimate"]
    silent, answers = chase(office, "--top", 20)
    assert set(silent.index) == {"s00", "big5"}
    assert answers["moves_total_by"].abs().is_monotonic_decreasing
    for unit in answers.groupby("stratum").head(1).index:
        without = dry_run(office, with_value(responses, unit, np.nan))["estimate"]
        assert answers.loc[unit, "moves_total_by"] == pytest.approx((total - without) / total, rel=1e-6)


@pytest.mark.slow
def test_without_a_frame_a_newcomers_move_allows_for_the_population_that_is_inferred(quick_office):
    frame, responses = simulated_survey("A")
    stays = frame.merge(responses[["period"]].drop_duplicates(), how="cross").fillna({"last_period": "9999"})
    stays = stays[stays["period"].between(stays["first_period"], stays["last_period"])]
    stays["population_size"] = stays.groupby(["period", "stratum"])["unit_id"].transform("size")
    flat = responses.dropna().merge(stays[["unit_id", "period", "domain", "stratum", "population_size"]])
    total = dry_run(quick_office, flat, period="2024-06")["estimate"]
    _, answers = chase(quick_office, "--top", 100)
    newcomer = answers[answers["last_answer"].isna()].index[0]
    without = dry_run(quick_office, with_value(flat, newcomer, np.nan, "2024-06"), period="2024-06")["estimate"]
    assert answers.loc[newcomer, "moves_total_by"] == pytest.approx((total - without) / total, rel=1e-6)


def test_in_a_first_period_the_interval_narrows_as_under_simple_random_sampling(offline_office):
    frame, responses = shops([NEWEST])
    responses = with_value(with_value(responses, "s00", np.nan), "s01", np.nan)
    offline_office.load(frame=frame, responses=responses)
    silent, _ = chase(offline_office)
    expected = 1 - np.sqrt((1 / 9 - 1 / 40) / (1 / 8 - 1 / 40))
    assert silent["narrows_interval_by"].to_dict() == pytest.approx({"s00": expected, "s01": expected})
    assert silent["last_answer"].isna().all()


@pytest.mark.slow
def test_an_absent_giant_comes_first_and_narrows_the_interval_as_in_a_dry_run(quick_office):
    office, (frame, responses) = quick_office, shops()
    office.load(frame=frame)
    answered = with_value(responses, "s00", np.nan)
    after = dry_run(office, answered)["std_error"]
    # The giant is not even listed.
    before = dry_run(office, answered[(answered["unit_id"] != "giant") | (answered["period"] != NEWEST)])["std_error"]
    silent, _ = chase(office)
    assert list(silent.index) == ["giant", "s00"]
    assert silent.loc["giant", "narrows_interval_by"] == pytest.approx(1 - after / before, rel=1e-6)
    last = responses.set_index(["unit_id", "period"]).loc[("giant", "2024-03"), "value"]
    assert list(silent.loc["giant", ["last_answer", "last_period", "note"]]) == [last, "2024-03", "take-all"]


@pytest.mark.slow
def test_a_giant_that_never_answered_narrows_the_interval_as_its_assumed_value_would(quick_office):
    office, (frame, responses) = quick_office, shops()
    office.configure(surveys=MONTHLY + 'auxiliary = ["size"]\n')
    office.load(frame=frame.assign(stratum=frame["stratum"].mask(frame["unit_id"] == "giant", "alone")))
    responses = responses.assign(value=responses["value"].mask(responses["unit_id"] == "giant"))
    before = dry_run(office, responses)["std_error"]
    silent, _ = chase(office)
    after = dry_run(office, with_value(responses, "giant", 9000))["std_error"]
    assert silent["narrows_interval_by"].to_dict() == pytest.approx({"giant": 1 - after / before}, rel=1e-6)


@pytest.mark.slow
def test_the_shortlist_finds_what_brute_force_does(offline_office, monkeypatch):
    offline_office.load_simulated("AB", 4)
    _, every = chase(offline_office, "--top", 1000)
    monkeypatch.setattr(chasing, "SHORTLIST", 0)
    monkeypatch.setattr(chasing, "SHORTLIST_PER_PLACE", 4)
    _, shortlisted = chase(offline_office, "--top", 4)
    _, responses = simulated_survey("AB", 4)
    assert len(every) == responses.loc[responses["period"] == "2023-04", "value"].count() > 40
    pd.testing.assert_frame_equal(shortlisted, every.head(4))


def test_a_thousandfold_typing_error_comes_first_however_short_the_shortlist(offline_office, monkeypatch):
    frame, responses = shops()
    offline_office.load(frame=frame, responses=with_value(responses, "s03", 41_000))
    monkeypatch.setattr(chasing, "SHORTLIST", 0)
    monkeypatch.setattr(chasing, "SHORTLIST_PER_PLACE", 1)
    _, answers = chase(offline_office, "--top", 1)
    assert list(answers.index) == ["s03"]
    assert answers.loc["s03", "answer"] == 41_000
    assert "usual level" in answers.loc["s03", "note"]


def test_unlisted_units_count_only_if_the_extract_lists_no_non_respondent(offline_office):
    office, (frame, responses) = offline_office, shops()
    responses = with_value(responses, "s00", np.nan).dropna()
    responses = with_value(responses, "s01", np.nan).dropna()
    office.load(frame=frame.assign(last_period=np.where(frame["unit_id"] == "s01", "2024-03", None)))
    office.load(responses=responses)
    assert chase(office)[0]["note"].to_dict() == {"s00": "may have rotated out"}
    office.load(responses=responses.assign(imputed=(responses["unit_id"] == "s02") & (responses["period"] == NEWEST)))
    silent, answers = chase(office, "--top", 20)
    assert silent["note"].to_dict() == {"s02": "imputed"}
    assert silent["answer"].isna().all()
    assert "s02" not in answers.index


def test_a_flat_census_has_no_non_respondents_until_one_holds_the_whole_interval(offline_office):
    frame, responses = shops()
    responses = flattened(frame.head(6), responses)
    offline_office.load(responses=responses)
    silent, answers = chase(offline_office)
    assert silent.empty
    assert set(answers.index) == set(GIANTS)
    offline_office.load(responses=with_value(responses, "big3", np.nan).dropna())
    assert chase(offline_office)[0]["narrows_interval_by"].to_dict() == pytest.approx({"big3": 1})


@pytest.mark.slow
def test_a_parent_shares_its_domains_effects_out_and_a_silent_domain_comes_first(offline_office):
    office, (frame, responses) = offline_office, shops(MONTHS[-2:])
    responses = with_value(responses, "s00", np.nan)
    frames = [frame.assign(unit_id=name + frame["unit_id"], domain=name) for name in "ABC"]
    copies = [responses.assign(unit_id=name + responses["unit_id"]) for name in "ABC"]
    copies[2]["value"] = copies[2]["value"].mask(copies[2]["period"] == NEWEST)
    hierarchy = pd.DataFrame({"domain": ["A", "B"], "parent": "twins"})
    office.load(frame=pd.concat(frames), responses=pd.concat(copies), domains=hierarchy)

    silent, answers = chase(office, "--domain", "A", "--top", 1)
    twins_silent, twins_answers = chase(office, "--domain", "twins", "--top", 2)
    variance_share = 1 - (1 - silent["narrows_interval_by"].item()) ** 2
    assert list(twins_silent["narrows_interval_by"]) == pytest.approx([1 - np.sqrt(1 - variance_share / 2)] * 2)
    assert list(twins_answers["moves_total_by"]) == pytest.approx([answers["moves_total_by"].item() / 2] * 2)

    _, output, told = office.attempt("chase", "--top", 1)
    first = read(output).iloc[0]
    assert "of TOTAL in 2024-04" in told
    assert "leaves out C" in told
    assert first["unit_id"] == "Cgiant"
    assert np.isnan(first["narrows_interval_by"])


def test_a_stratum_without_any_answer_this_month_is_chased(offline_office):
    frame, responses = shops()
    is_missing = ~responses["unit_id"].isin(GIANTS) & (responses["period"] == NEWEST)
    offline_office.load(frame=frame, responses=responses.assign(value=responses["value"].mask(is_missing)))
    silent, _ = chase(offline_office)
    # The mean of ten carries its own error and that of one unit. One answer would have only the latter.
    expected = 1 - np.sqrt((1 - 1 / 40) / (1 + 1 / 10 - 1 / 40))
    assert list(silent["narrows_interval_by"]) == pytest.approx([expected] * 10, rel=0.25)


def test_each_survey_and_variable_has_its_own_newest_total(offline_office):
    office, (frame, monthly) = offline_office, shops()
    _, quarterly = shops(["2024-Q1"])
    turnover = pd.concat([monthly.assign(survey="retail"), quarterly.assign(survey="wide")]).assign(variable="turnover")
    office.configure(surveys=MONTHLY + '[surveys.wide]\nfrequency = "quarterly"\n')
    office.load(
        frame=pd.concat([frame.assign(survey=name) for name in ("retail", "wide")]),
        responses=pd.concat([turnover, monthly.assign(survey="retail", variable="staff")]),
    )

    def figures(*options):
        return read(office("chase", "--top", 1, *options))[["variable", "survey", "period"]].agg(" ".join, axis=1)

    assert list(figures()) == ["staff retail 2024-04", "turnover retail 2024-04", "turnover wide 2024-Q1"]
    assert list(figures("--variable", "staff", "--period", "2024-02")) == ["staff retail 2024-02"]


def test_the_file_is_private_guards_formulas_and_is_all_that_changes(offline_office):
    office, (frame, responses) = offline_office, shops([NEWEST])
    office.load(
        frame=frame.replace("s00", "=1+1"), responses=with_value(responses, "s00", np.nan).replace("s00", "=1+1")
    )
    before = {path: path.read_bytes() for path in office.folder.iterdir()}
    path, umask = office.folder / "calls.csv", os.umask(0)
    try:
        assert office("chase", "-o", path) == ""
    finally:
        os.umask(umask)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert read(path.read_text())["unit_id"][0] == "'=1+1"
    assert {other: other.read_bytes() for other in office.folder.iterdir() if other != path} == before


def test_bad_input_is_refused_with_its_cause(offline_office):
    office, (frame, responses) = offline_office, shops([NEWEST])
    office.load(frame=frame.assign(domain="bakers"), responses=responses)
    assert "there is no domain 'baker', did you mean 'bakers'?" in office.refusal("chase", "--domain", "baker")
    assert "there is no variable 'valeu', did you mean 'value'?" in office.refusal("chase", "--variable", "valeu")
    assert "no responses for 2024-05" in office.refusal("chase", "--period", "2024-05")
    assert "give 1 or more" in office.refusal("chase", "--top", 0)
    assert "name another file" in office.refusal("chase", "-o", office.folder / "survey.db")
    office.load(responses=responses.replace("s00", "stranger"))
    assert "stranger" in office.refusal("chase")
