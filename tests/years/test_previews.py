"""A preview, and a note on a reopening, say what then happens."""

import re
import shutil

import pandas as pd
import pytest

from tests.office import Office
from tests.years.surveys import benchmarks, totals_of

NOTE = re.compile(r"Final period (\S+) of (\w+) .*--reopen (\S+)` would move its total by (\S+)%")


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run"], ["revise"], ["revise", "--reopen", "2023-06"]])
def test_a_dry_run_writes_what_export_then_gives(quick_office, command):
    quick_office.load_simulated()
    preview = quick_office.folder / "preview.csv"
    for arguments in (["run", "--period", "2024-04"], command, ["revise"]):
        quick_office.sql("UPDATE responses SET value = value + 1 WHERE period = '2024-03' AND unit_id LIKE 'A%'")
        quick_office(*arguments, "--dry-run", "--output", preview)
        quick_office(*arguments)
        assert preview.read_text() == quick_office("export")
    assert "no new vintage" in quick_office("revise", "--dry-run", "--output", preview.with_suffix(".parquet"))
    assert len(pd.read_parquet(preview.with_suffix(".parquet"))) == len(quick_office.table("export"))


def test_a_preview_needs_a_dry_run_and_a_file_of_its_own(quick_office):
    quick_office.load_simulated()
    folder = quick_office.folder
    assert "belongs to --dry-run" in quick_office.refusal("run", "-o", folder / "preview.csv")
    assert "input or store" in quick_office.refusal("run", "--dry-run", "-o", folder / "survey.db")
    assert "cannot write" in quick_office.refusal("run", "--dry-run", "-o", folder / "none" / "preview.csv")
    assert "nothing has been published" in quick_office.refusal("export")


@pytest.mark.slow
@pytest.mark.parametrize("owner", [None, pytest.param("A", marks=pytest.mark.exhaustive), "TOTAL"])
def test_each_note_on_a_reopening_is_what_it_then_does(quick_office, tmp_path_factory, owner):
    quick_office.load_simulated()
    if owner:
        quick_office.load(benchmarks=benchmarks({"2023-S1": 1.2e5 if owner == "A" else 2.2e5}, owner))
    quick_office("run", "--period", "2024-02"), quick_office("run", "--period", "2024-04")
    quick_office.sql("UPDATE responses SET value = 1.1 * value WHERE period IN ('2023-04', '2024-01')")
    if owner == "A":
        quick_office.sql("INSERT INTO benchmarks VALUES ('A', '2023-S2', 1.3e5)")
    notes = NOTE.findall(quick_office("run"))
    assert len(notes) == 4 + (owner == "A")
    for period, domain, first, move in notes:
        copy = Office(tmp_path_factory.mktemp("copy"))
        shutil.copy(quick_office.folder / "survey.db", copy.folder)
        copy("revise", "--reopen", first)
        before, after = (totals_of(office, domain).loc[period, "estimate"] for office in (quick_office, copy))
        assert f"{100 * (after / before - 1):+.2f}" == move


def test_a_note_gives_no_figure_if_the_reopening_would_read_other_responses(quick_office):
    quick_office.configure("[estimation]\nwindow_months = 13")
    quick_office.load_simulated()
    quick_office("run", "--period", "2024-01"), quick_office("run")
    quick_office.load(benchmarks=benchmarks({"2023": 2.4e5}))
    told = quick_office("revise")
    assert "`panelalign revise --reopen 2023 --dry-run --output FILE` shows" in told
    assert not NOTE.search(told)
