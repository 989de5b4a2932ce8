"""The second promise: a store written by a release opens whole in every later one."""

import io
import json
import lzma
from importlib.metadata import version

import pandas as pd
import pytest

from tests.office import assert_consistent, assert_final_figures_stand, assert_same_figures, figure
from tests.releases.stores import RELEASES, restore_store, view_as_text

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
PARENTS = {"TOTAL": "ABC", "AB": "AB"}


def recorded_answers(office, release):
    return json.loads(lzma.decompress((release / "answers.json.xz").read_bytes()))[office.engine.name]


def assert_same_text(recorded, today):
    """To the last digit, in every column that the release had."""
    recorded, today = (pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False) for text in (recorded, today))
    assert len(recorded)
    pd.testing.assert_frame_equal(today[recorded.columns], recorded)


def test_every_vintage_reads_as_it_did(any_quick_office, release):
    office = any_quick_office
    restore_store(office, release)
    answers = recorded_answers(office, release)
    assert_same_text(answers.pop("view"), view_as_text(office))
    for command, recorded in answers.items():
        assert_same_text(recorded, office(*command.split()))
    for number in range(1, 8):
        office("verify", number)
    assert "Growth links" in office("explain", "A", "--period", "2023-11")
    office("report")
    assert "Release report 2024-04" in (office.folder / "report.html").read_text(encoding="utf-8")


def test_a_vintage_that_was_held_stays_held_after_the_next_poll(office, release):
    restore_store(office, release)
    released = office.export()
    is_upgrade = release.name != version("panelalign")
    assert ("Vintage 8 for 2024-04 is held" if is_upgrade else "vintage 7 still awaits") in office("revise")
    assert "still awaits" in office("revise")
    assert_same_figures(office.export(), released, tolerance=0)


@pytest.mark.parametrize(
    "any_office", ["sqlite", pytest.param("postgresql", marks=pytest.mark.exhaustive)], indirect=True
)
def test_the_office_carries_on_in_the_old_store(any_office, release):
    restore_store(any_office, release)
    assert "Released vintage 7" in any_office("release")
    released = any_office.export()
    any_office.sql("UPDATE responses SET value = 1.05 * value WHERE period = '2024-04' AND unit_id LIKE 'B-%'")
    told = any_office("revise")
    assert "Published vintage 8" in told
    assert "corrected_response" in told
    # Only B's input changed, but what another version computed for A and C must not be reused.
    is_upgrade = release.name != version("panelalign")
    assert ("product_version" in told) == is_upgrade
    reused = any_office.sql("SELECT reused_domains FROM panelalign_vintages WHERE vintage = 8").iloc[0, 0]
    assert reused == (0 if is_upgrade else 2)
    revised = any_office.export()
    assert figure(revised, "B", "2024-04")["estimate"] > 1.01 * figure(released, "B", "2024-04")["estimate"]
    assert_final_figures_stand(released, revised)
    assert_consistent(revised, PARENTS)

    assert "Published vintage 9" in any_office("run", "--period", "2024-05")
    assert_final_figures_stand(revised, any_office.export())
    assert_consistent(any_office.export(), PARENTS)
    for number in (8, 9):
        assert "matches its snapshot" in any_office("verify", number)
    for command, recorded in recorded_answers(any_office, release).items():
        if "--vintage" in command:
            assert_same_text(recorded, any_office(*command.split()))
