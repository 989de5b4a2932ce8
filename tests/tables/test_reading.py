"""Parts, ratios and categories in all that reads the store."""

import json
import shutil

import httpx
import numpy as np
import pandas as pd
import pytest
import sdmx

from tests.office import Office
from tests.plain_flows import without_prefect
from tests.tables.shops import EVERYTHING, Shops, assert_close, assert_tables_add_up, load_samples, totals

LONER = "<isle>"


@pytest.fixture(scope="module")
def revised(tmp_path_factory):
    """Two vintages. One take-all unit has a region to itself, and the second vintage corrects its exports."""
    office = Office(tmp_path_factory.mktemp("tables"))
    load_samples(office, "AB", periods=13)
    office.sql(f"UPDATE frame SET region = '{LONER}' WHERE unit_id = 'A-0'")
    office.configure(EVERYTHING.replace("parts =", 'unit = "euros"\nparts ='))
    with without_prefect():
        office("run")
        office.sql(
            "UPDATE responses SET value = value + 50 "
            "WHERE unit_id = 'A-0' AND period = '2024-01' AND variable <> 'domestic'"
        )
        office("revise", "--dry-run", "-o", office.folder / "preview.csv")
        office("revise")
    return office


def test_a_revision_that_reuses_a_domain_adds_up_and_is_what_its_preview_said(revised):
    assert revised.sql("SELECT reused_domains FROM panelalign_vintages WHERE vintage = 2").iloc[0, 0] == 1
    assert (revised.folder / "preview.csv").read_text() == revised("export")
    assert "matches its snapshot" in revised("verify")
    assert set(assert_tables_add_up(revised)[0]["estimator"]) == {"aligned", "standard", "overlap", "composite"}


def test_diff_shows_ratios_and_on_request_categories(revised):
    plain, regions = revised.table("diff"), revised.table("diff", "--breakdown", "region")
    assert "category" not in plain
    assert {"total", "ratio", "growth", "change"} == set(plain["measure"])
    moved = regions.set_index(["domain", "variable", "category", "measure", "period"]).sort_index()
    assert float(moved.loc[("TOTAL", "turnover", LONER, "total", "2024-01"), "revision"].item()) == pytest.approx(50)
    assert set(regions["domain"]) == {"A", "TOTAL"}
    assert "did you mean 'region'" in revised.refusal("diff", "--breakdown", "regoin")


def test_each_category_has_an_index_of_its_own(revised):
    rows = revised.table("export", "--breakdown", "region", "--index-base", "2023", "--period", "2023")
    assert_close(totals(rows, "category", measure="index").stack().dropna(), 100)


def test_explain_shows_the_move_of_each_part_the_terms_of_a_ratio_and_the_categories(revised):
    told = revised("explain", "A")
    lines = told[told.index("Aligned alone") :].splitlines()
    alone, _, moved, published, _ = (float(cell.replace(",", "")) for cell in lines[3].split()[1:])
    assert published == pytest.approx(totals(revised.export()).loc[("A", "2024-01"), "export"], rel=1e-3)
    assert alone + moved == pytest.approx(published, rel=1e-3)
    assert "turnover by region" in told
    assert "share is export over turnover" in revised("explain", "TOTAL", "--variable", "share", "--period", "2023-02")


def test_the_report_has_ratios_and_categories_but_no_single_business(revised):
    revised("report")
    page, rows = (revised.folder / "report.html").read_text(), revised.table("export", "--breakdown", "region")
    newest = totals(rows, "category").loc["A", "turnover", "2024-01"]
    assert page.index("TOTAL · turnover") < page.index("TOTAL · export") < page.index("TOTAL · share")
    assert "Ratio (fraction)" in page
    assert f"{newest['north']:,.0f}" in page
    assert "<td>&lt;isle&gt;" not in page
    assert "3 respondents: &lt;isle&gt;." in page


def test_categories_have_an_sdmx_structure_of_their_own(revised):
    path = revised.folder / "regions.csv"
    revised("export", "--breakdown", "region", "--domain", "A", "--period", "2024-01", "--format", "sdmx", "-o", path)
    structure = sdmx.read_sdmx(path.with_suffix(".structure.xml")).structure["DSD_PANELALIGN_BREAKDOWNS"]
    observations = [obs for data in sdmx.read_sdmx(path, structure=structure).data for obs in data.obs]
    assert len({str(obs.key) for obs in observations}) == len(pd.read_csv(path))
    for name in ("BREAKDOWN", "CATEGORY", "MEASURE", "VARIABLE"):
        assert {obs.key[name].value for obs in observations} <= set(
            structure.dimensions.get(name).local_representation.enumerated.items
        )
    assert set(pd.read_csv(path).query("MEASURE == 'ratio'")["UNIT_MEASURE"]) == {"fraction"}


@pytest.mark.parametrize(
    ("which", "fault"),
    [
        ("variable = 'export' AND breakdown = ''", "it is not the sum of its parts"),
        ("variable = 'turnover' AND category = 'west'", "it is not the sum of its categories"),
        ("variable = 'share' AND breakdown = ''", "it is not the quotient of its two totals"),
    ],
)
def test_a_figure_that_breaks_an_identity_is_found_without_recomputing_it(revised, tmp_path, which, fault):
    damaged = Office(tmp_path)
    shutil.copy(revised.folder / "survey.db", tmp_path)
    scaled = ", ".join(f"{name} = 1.1 * {name}" for name in ("estimate", "std_error", "lower", "upper"))
    damaged.sql(f"UPDATE panelalign_figures SET {scaled} WHERE {which} AND domain = 'B' AND measure <> 'growth'")
    damaged.sql("UPDATE panelalign_vintages SET product_version = '9.0'")
    code, listed, _ = damaged.attempt("verify")
    assert code == 1
    assert fault in listed


def test_categories_that_differ_in_case_stay_apart_on_mariadb(mariadb_office):
    shops = Shops.simulate(np.random.default_rng(0), units=9, periods=3)
    shops.regions[:] = np.array(["a", "A", "á"])[np.arange(9) % 3, None]
    mariadb_office.load(frame=shops.frame(), responses=shops.responses())
    mariadb_office.configure(EVERYTHING)
    mariadb_office("run")
    found = totals(mariadb_office.sql("SELECT * FROM aligned_breakdowns"), "category").loc["A", "export"]
    assert_close(found.loc[shops.periods, ["a", "A", "á"]].T, [shops.truth("export", name) for name in "aAá"])


def test_prefect_shows_the_ratio_and_nothing_of_a_withheld_domain(office, prefect_api):
    load_samples(office, "ABC")
    office.sql("UPDATE responses SET value = 40 * value WHERE unit_id = 'C-0'")
    office.sql("UPDATE responses SET value = 20 * value WHERE unit_id LIKE 'A-%'")
    office.configure(EVERYTHING + '[confidentiality]\nmax_share = 0.5\n[schedule]\nname = "tables"')
    office("run")
    found = httpx.post(f"{prefect_api}/artifacts/filter", json={"artifacts": {"key": {"any_": ["tables-headlines"]}}})
    shown = json.dumps(found.json())
    assert "| A | share | 2023-08 | Ratio |" in shown
    assert "| B |" not in shown
    assert "| C |" not in shown
