"""What the exports, the report and `explain` make of a withheld series."""

import pandas as pd
import pytest
import sdmx

from tests.confidentiality.census import EVEN, GIANT, load_census
from tests.office import NUMBERS, Office
from tests.plain_flows import without_prefect
from tests.tables.shops import months


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("public"))
    load_census(office, EVEN | {"A": GIANT, "B": EVEN["C"]}, months(13))
    with without_prefect():
        office("run", "--period", "2023-12")
        office("run", "--dry-run", "-o", office.folder / "preview.csv")
        office("run")
    return office


@pytest.mark.slow
def test_a_public_export_differs_only_in_the_withheld_rows(office):
    plain, public = (office.table("export", "--index-base", 2023, *more) for more in ([], ["--public"]))
    is_withheld = plain["domain"].isin(["A", "B"])
    assert plain["estimate"][is_withheld].notna().all()
    assert plain["flags"].str.endswith(" confidential").equals(is_withheld)
    assert set(plain["vintage"][is_withheld]) == {1, 2}

    expected = plain.copy()
    expected.loc[is_withheld, [*NUMBERS, "flags", "vintage"]] = [None] * 4 + ["confidential", 2]
    pd.testing.assert_frame_equal(public, expected)


def test_only_the_aligned_estimator_is_public(office):
    assert "Only the aligned estimator is public" in office.attempt("export", "--public", "--estimator", "all")[2]
    rows = office.export("--public", "--domain", "C")
    assert rows["estimate"].notna().equals(rows["estimator"] == "aligned")


@pytest.mark.parametrize(("name", "read"), [("public.parquet", pd.read_parquet), ("public.xlsx", pd.read_excel)])
def test_other_formats_are_empty_too(office, name, read):
    office("export", "--public", "--period", "2024-01", "-o", office.folder / name)
    rows = read(office.folder / name)
    assert set(rows.dropna(subset=NUMBERS, how="all")["domain"]) == {"AB", "C", "D", "CD", "TOTAL"}


@pytest.mark.parametrize(("options", "of_partner"), [([], "D"), (["--public"], "C")])
def test_sdmx_carries_the_status(office, options, of_partner):
    path = office.folder / "sdmx.csv"
    office("export", "--format", "sdmx", "-o", path, "--period", "2024-01", *options)
    structure = sdmx.read_sdmx(path.with_suffix(".structure.xml")).structure["DSD_PANELALIGN"]
    observations = [obs for data in sdmx.read_sdmx(path, structure=structure).data for obs in data.obs]
    found = {(obs.key["DOMAIN"].value, obs.attrib["CONF_STATUS"].value) for obs in observations}
    assert found == {("A", "C"), ("B", of_partner), *((name, "F") for name in ("AB", "C", "D", "CD", "TOTAL"))}
    rows = pd.read_csv(path)
    assert rows["OBS_VALUE"][rows["CONF_STATUS"] != "F"].isna().all() == bool(options)


def test_the_preview_is_flagged_as_the_export_is(office):
    assert (office.folder / "preview.csv").read_text() == office("export")


def test_explain_says_why(office):
    assert "A (value) is left out of public exports since vintage 1: one business dominates" in office("explain", "A")
    assert "would help to work out a confidential series" in office("explain", "B")
    assert "public exports" not in office("explain", "C")


def test_the_report_lists_them_and_shows_none(office):
    office("report")
    page = (office.folder / "report.html").read_text(encoding="utf-8")
    assert "to protect a series that is: A (value), B (value)." in page
    assert [name for name in "ABCD" if f"<h3>{name}</h3>" in page] == ["C", "D"]
