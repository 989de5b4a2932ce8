"""What `verify` says of a vintage that another method computed."""

import io
import re

import pandas as pd
import pytest

from estimation.stratum.v0.unit_covariance import Dispersion
from tasks import versions
from tests.office import KEY, NUMBERS, Office
from tests.releases.stores import RELEASES, restore_store

APRIL = "estimator = 'aligned' AND period = '2024-04'"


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
    assert f"{differing.sum():,} of {len(old):,} recomputed figures differ" in told
    old, new = (rows.xs("aligned", level="estimator") for rows in (old, new))
    for subject, moves in {
        "totals": (new["estimate"] / old["estimate"] - 1).xs("total", level="measure"),
        "growth rates": (new["estimate"] - old["estimate"]).xs("growth", level="measure"),
        "standard errors": new["std_error"] / old["std_error"] - 1,
    }.items():
        largest = moves.abs().idxmax()
        figure, place = re.search(rf"aligned {subject} move by up to ([-+.\d]+).* \((.*)\)", told).groups()
        assert float(figure) == pytest.approx(100 * moves[largest], rel=0.005)
        assert place.startswith(f"{largest[0]}, ")
        assert largest[-2] in place
    assert "standard totals" not in told
    assert "panelalign 0.0.9 computed the figures above" in office("explain", "A")
    assert "computed the figures above" not in today("explain", "A")


@pytest.mark.parametrize("number", range(1, 8))
def test_a_sound_vintage_of_any_kind_passes(earlier, number):
    assert f"Vintage {number} shows no damage" in earlier("verify", number)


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


def test_a_vintage_that_cannot_be_recomputed_is_still_checked(earlier):
    custom = "json_set(configuration, '$.restrictions.custom', json('[\"gone.py:SET\"]'))"
    earlier.sql(f"UPDATE panelalign_vintages SET configuration = {custom}")
    told = earlier("verify")
    assert "shows no damage" in told
    assert "refuses to recompute it: cannot load 'gone.py:SET'" in told


@pytest.mark.parametrize("column", NUMBERS)
@pytest.mark.parametrize("estimator", ["aligned", "overlap"])
@pytest.mark.parametrize("value", ["1.00001 * {}", "NULL"])
def test_one_altered_number_is_damage(earlier, column, estimator, value):
    one = f"estimator = '{estimator}' AND domain = 'B' AND measure = 'change' AND period = '2023-06'"
    assert earlier.sql(f"UPDATE panelalign_figures SET {column} = {value.format(column)} WHERE {one}") == 1
    assert {fault[:3] for fault in faults(earlier)} == {("B", "change", "2023-06")}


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
    # Vintage 6 reopened 2023-12, and answers for the sums that end from then on.
    assert {fault[2:] for fault in faults(earlier, 6)} == {
        (period, "it is not the sum of its shorter periods") for period in ("2023-Q4", "2023-S2", "2023", "2024-Q1")
    }


@pytest.mark.parametrize(
    ("damage", "told"),
    [
        ("DELETE FROM panelalign_figures WHERE vintage = 2 AND position = 0", "figures of vintage 2, but"),
        ("DELETE FROM panelalign_releases WHERE vintage = 3", "figures of vintage 3, but"),
        ("INSERT INTO panelalign_releases VALUES (4, '', NULL)", "0 figures of vintage 4, but"),
        ("DELETE FROM panelalign_vintages WHERE vintage = 3", "builds on vintage 3, which panelalign_vintages lacks"),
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
