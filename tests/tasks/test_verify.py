"""What `verify` says of a vintage that another method computed."""

import io
import re

import pandas as pd
import pytest

from estimation.survey.v0 import Dispersion
from tasks import versions
from tests.office import KEY, MONTHLY, NUMBERS, Office, simulated_survey
from tests.releases.stores import RELEASES, restore_store

APRIL = "estimator = 'aligned' AND period = '2024-04'"


@pytest.fixture
def office(quick_office):
    """These tests are about figures, and Prefect would take most of their time."""
    return quick_office


@pytest.fixture
def earlier(offline_office):
    """The seven vintages of the first release, as if a version with another method had written them."""
    restore_store(offline_office, RELEASES[0])
    offline_office.sql("UPDATE panelalign_vintages SET product_version = '0.0.9'")
    return offline_office


def scaled(factor):
    return ", ".join(f"{name} = {factor} * {name}" for name in NUMBERS)


def faults(office, *arguments):
    code, output, errors = office.attempt("verify", *arguments)
    assert code == 1
    assert "figures in panelalign_figures disagree" in errors
    rows = pd.read_csv(io.StringIO(output), dtype=str, keep_default_na=False)
    return set(zip(rows["domain"], rows["measure"], rows["period"], rows["fault"], strict=True))


@pytest.mark.slow
def test_verify_says_how_far_todays_method_differs(office, tmp_path, monkeypatch):
    today = Office(tmp_path / "today")
    office.load_simulated(), today.load_simulated()
    with monkeypatch.context() as earlier_method:
        earlier_method.setattr(Dispersion, "pooled", Dispersion.pairwise)
        office("run")
    today("run")
    assert "do not match" in office.refusal("verify")

    office.sql("UPDATE panelalign_vintages SET product_version = '0.0.9'")
    told = office("verify")
    assert "panelalign 0.0.9 wrote it, and is the version that reproduces it exactly" in told
    old, new = (one.export().set_index(KEY).sort_index() for one in (office, today))
    differing = ((new[NUMBERS] - old[NUMBERS]).abs() > 1e-9 * old[NUMBERS].abs()).any(axis=1)
    assert f"{differing.sum():,} of the {len(old):,} figures that it wrote or left open differ" in told
    old, new = (rows.xs("aligned", level="estimator") for rows in (old, new))
    for subject, moves in {
        "totals": (new["estimate"] / old["estimate"] - 1).xs("total", level="measure"),
        "growth rates": (new["estimate"] - old["estimate"]).xs("growth", level="measure"),
        "standard errors": new["std_error"] / old["std_error"] - 1,
    }.items():
        largest = moves.abs().idxmax()
        figure, place = re.search(rf"Largest move in aligned {subject}: ([-+.\d]+).* \((.*)\)", told).groups()
        assert float(figure) == pytest.approx(100 * moves[largest], rel=0.005)
        assert place.startswith(f"{largest[0]}, ")
        assert largest[-2] in place
    assert "standard totals" not in told
    assert "panelalign 0.0.9 computed the figures above" in office("explain", "A")
    assert "computed the figures above" not in today("explain", "A")


@pytest.mark.parametrize("number", range(1, 8))
def test_a_sound_vintage_of_any_kind_passes(earlier, number):
    told = earlier("verify", number)
    assert f"Vintage {number} shows no damage" in told
    assert "Warning" not in told


@pytest.mark.parametrize(
    ("written_by", "is_strict"), [("0.9.9", False), ("0.10.0", True), ("0.11.2", True), ("0.12.0", False)]
)
def test_only_versions_from_the_methods_first_to_this_one_must_be_reproduced(
    earlier, monkeypatch, written_by, is_strict
):
    monkeypatch.setattr(versions, "METHOD_SINCE", "0.10.0")
    monkeypatch.setattr(versions, "PRODUCT_VERSION", "0.11.2")
    earlier.sql(f"UPDATE panelalign_vintages SET product_version = '{written_by}'")
    earlier.sql(f"UPDATE panelalign_figures SET {scaled(1.01)} WHERE estimator = 'overlap'")
    assert earlier.attempt("verify")[0] == int(is_strict)


@pytest.mark.slow
def test_the_offices_own_code_is_not_blamed_on_the_version(office):
    def write_set(body):
        own = f"from estimation import RestrictionSet\nSET = RestrictionSet('own', lambda sources: {body})"
        (office.folder / "office.py").write_text(own)

    office.configure('[restrictions]\ncustom = ["office.py:SET"]')
    office.load_simulated(months=3)
    write_set("[]")
    office("run")
    office.sql("UPDATE panelalign_vintages SET product_version = '0.0.9'")
    assert "office.py" not in office("verify")
    write_set("()")
    assert "Your own office.py has changed since" in office("verify")
    write_set("1 / 0")
    assert "cannot recompute it: ZeroDivisionError" in office("verify")


def test_a_vintage_that_cannot_be_recomputed_is_still_checked(earlier):
    custom = "json_set(configuration, '$.restrictions.custom', json('[\"gone.py:SET\"]'))"
    earlier.sql(f"UPDATE panelalign_vintages SET configuration = {custom}")
    told = earlier("verify")
    assert "shows no damage" in told
    assert "cannot recompute it: cannot load 'gone.py:SET'" in told


@pytest.mark.parametrize("column", NUMBERS)
@pytest.mark.parametrize("estimator", ["aligned", "overlap"])
@pytest.mark.parametrize("value", ["1.00001 * {}", "NULL"])
def test_one_altered_number_is_damage(earlier, column, estimator, value):
    one = f"estimator = '{estimator}' AND domain = 'B' AND measure = 'change' AND period = '2023-06'"
    assert earlier.sql(f"UPDATE panelalign_figures SET {column} = {value.format(column)} WHERE {one}") == 1
    assert {fault[:3] for fault in faults(earlier)} == {("B", "change", "2023-06")}


def test_an_empty_growth_rate_needs_a_flag_or_an_empty_total(earlier):
    march = "estimator = 'standard' AND domain = 'B' AND '2023-03' IN (period, base_period)"
    earlier.sql(f"UPDATE panelalign_figures SET {scaled('NULL')} WHERE {march} AND measure != 'total'")
    assert ("B", "growth", "2023-03", "it does not follow from its two totals") in faults(earlier)
    earlier.sql(f"UPDATE panelalign_figures SET {scaled('NULL')} WHERE {march}")
    assert faults(earlier) == {("B", "total", "2023-03", "it is empty, and no flag says why")}
    earlier.sql(f"UPDATE panelalign_figures SET flags = 'no_response' WHERE {march} AND measure = 'total'")
    assert "shows no damage" in earlier("verify")


def test_a_total_that_was_altered_with_its_interval_breaks_its_growth_and_its_parents(earlier):
    earlier.sql(f"UPDATE panelalign_figures SET {scaled(1.00001)} WHERE {APRIL} AND domain = 'A' AND measure = 'total'")
    assert faults(earlier) == {
        ("A", "growth", "2024-04", "it does not follow from its two totals"),
        ("A", "change", "2024-04", "it does not follow from its two totals"),
        ("AB", "total", "2024-04", "it is not the sum of its domains"),
        ("TOTAL", "total", "2024-04", "it is not the sum of its domains"),
    }


def test_quarters_that_were_all_scaled_alike_no_longer_equal_their_months(earlier):
    earlier.sql(f"UPDATE panelalign_figures SET {scaled(2)} WHERE period LIKE '%Q%' AND measure != 'growth'")
    assert {fault[2:] for fault in faults(earlier, 1)} == {
        (period, "it is not the sum of its shorter periods")
        for period in ("2023-Q1", "2023-Q2", "2023-Q3", "2023-Q4", "2023-S1", "2023-S2", "2023", "2024-Q1")
    }


def test_a_sum_that_holds_an_earlier_vintages_final_total_gets_a_warning(earlier):
    # Its run may have published it so. Vintage 1 computed the year's first half whole, and is sure to be damaged.
    earlier.sql(
        f"UPDATE panelalign_figures SET {scaled(2)} WHERE period = '2023-S1' AND measure = 'total' AND vintage = 1"
    )
    earlier.sql(f"UPDATE panelalign_figures SET {scaled('NULL')}, flags = 'withdrawn' WHERE base_period = '2023-S1'")
    told = earlier("verify", 2)
    assert "do not add up with final totals of earlier vintages" in told
    assert "aligned total (A, value, 2023-S1): it is not the sum of its shorter periods" in told
    assert ("A", "total", "2023-S1", "it is not the sum of its shorter periods") in faults(earlier, 1)


@pytest.mark.slow
def test_a_parent_that_is_added_after_a_child_left_one_survey_is_no_damage(office):
    frame, responses = simulated_survey()
    office.configure(surveys=MONTHLY + MONTHLY.replace("retail", "second"))

    def load(second_survey_covers):
        for name, rows in (("frame", frame), ("responses", responses)):
            second = rows[rows["unit_id"].str[0].isin(second_survey_covers)].assign(survey="second")
            office.load(**{name: pd.concat([rows.assign(survey="retail"), second])})

    load(["A", "B"])
    office("run", "--period", "2023-06")
    load(["A"])
    office.load(domains=pd.DataFrame({"domain": ["A", "B"], "parent": "AB"}))
    office("run", "--period", "2023-07")
    assert "matches its snapshot" in office("verify")
    office.sql("UPDATE panelalign_vintages SET product_version = '0.0.9'")
    assert "shows no damage" in office("verify")
    office("revise", "--reopen", "2023-01")
    assert "Warning" not in office("verify")


@pytest.mark.slow
def test_a_new_parents_totals_from_before_the_window_are_verified_too(office):
    office.configure("[estimation]\nwindow_months = 13")
    office.load_simulated(("A", "B", "C"))
    office("run", "--period", "2024-01")
    office.load(domains=pd.DataFrame({"domain": ["A", "B"], "parent": "AB"}))
    office("run")
    assert "outside_window" in office.export().query("domain == 'AB' and period == '2023-01'")["flags"].str.cat()
    assert "matches its snapshot" in office("verify")
    office.sql(f"UPDATE panelalign_figures SET {scaled(2)} WHERE domain = 'AB' AND period = '2023-01'")
    assert "do not match" in office.refusal("verify")


@pytest.mark.parametrize(
    ("damage", "told"),
    [
        ("DELETE FROM panelalign_figures WHERE vintage = 2 AND position = 0", "figures of vintage 2, but"),
        ("DELETE FROM panelalign_releases WHERE vintage = 3", "figures of vintage 3, but"),
        ("INSERT INTO panelalign_releases VALUES (4, '', NULL)", "0 figures of vintage 4, but"),
        ("DELETE FROM panelalign_vintages WHERE vintage = 3", "vintage 3, which panelalign_vintages lacks"),
        ("DELETE FROM panelalign_vintages WHERE vintage > 5", "vintage 6, which panelalign_vintages lacks"),
        ("UPDATE panelalign_vintages SET last_month = last_month + 1", "do not end in the last_month"),
        ("UPDATE panelalign_vintages SET summary = substr(summary, 1, 255)", "panelalign_vintages is broken"),
        (f"UPDATE panelalign_figures SET {scaled('NULL')}", "disagree with the others"),
        (f"UPDATE panelalign_figures SET {scaled('9e999')} WHERE position = 0", "disagree with the others"),
        ("DELETE FROM panelalign_chunks WHERE vintage = 2", "panelalign_chunks is missing"),
        ("UPDATE panelalign_figures SET period = 'April' WHERE position = 0", "'April' where a period belongs"),
        ("UPDATE panelalign_figures SET estimate = '1,5' WHERE position = 0", "text where a number belongs"),
        ("UPDATE panelalign_figures SET month = month - 1 WHERE position = 0", "disagree with the others"),
        ("UPDATE panelalign_vintages SET product_version = 'old'", "'old', which is no version"),
    ],
)
def test_other_damage_is_named(earlier, damage, told):
    assert earlier.sql(damage)
    refusal = earlier.refusal("verify")
    assert told in refusal
    assert "restore the store from a backup" in refusal
