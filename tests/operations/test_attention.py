"""The list of what needs attention, and what the report says about itself."""

import html
import re

import numpy as np
import pytest

from tasks.outputs.report.chart import Line, draw_chart
from tests.office import simulated_survey


@pytest.fixture
def troubled(quick_office):
    """A vintage with a typing error, a row that is set aside and a setting that is out of date."""
    frame, responses = simulated_survey("A", 6)
    row = responses[responses["period"] == "2023-06"].dropna().index[0]
    responses.loc[row, "value"] *= 1000
    responses.loc[len(responses)] = {"unit_id": "stranger", "period": "2023-06", "value": 1.0}
    quick_office.load(frame=frame, responses=responses)
    settings = "[estimation]\nbias_correction = true\n[validation]\nmax_rejected_share = 0.1\n"
    quick_office.configure(settings + '[release]\nhold_on = ["thousandfold"]')
    return quick_office, responses.loc[row, "unit_id"]


def listed(told):
    _, heading, items = told.partition("Needs attention, worst first:\n")
    assert heading
    return [re.fullmatch(r"\d+\. (.*)", line)[1] for line in items.splitlines()]


def report_of(office, *options):
    office("report", *options)
    return (office.folder / "report.html").read_text(encoding="utf-8")


def listed_in(report):
    top = report[: report.index('id="headline"')]
    return [html.unescape(re.sub("</?code>", "`", item)) for item in re.findall(r"<li>(.*?)</li>", top)]


@pytest.mark.slow
def test_a_run_ends_with_the_list_and_only_the_terminal_names_units(troubled):
    office, unit = troubled
    _, told, terminal = office.attempt("run")
    items = listed(told)
    expected = ["Vintage 1 is held", "Release gate", "thousandfold", "suspect_value", "1 faulty row", "bias_correction"]
    assert [start for item in items for start in expected if item.startswith(start)] == expected
    assert terminal.splitlines()[-1].startswith(f"   {unit} 2023-06 ")
    report = report_of(office, "--vintage", 1)
    assert listed_in(report) == items
    assert unit not in told + report


@pytest.mark.slow
def test_the_list_lasts_as_long_as_its_causes(troubled):
    office, _ = troubled
    first = listed(office("run"))
    assert listed(office("revise")) == first
    office("release")
    assert listed(office("revise")) == listed_in(report_of(office)) == first[2:]
    office("retract", 1, "--reason", "secret", "--by", "<Ann>")
    report = report_of(office, "--vintage", 1)
    assert listed_in(report)[0].startswith("Vintage 1 was retracted")
    assert "Retracted by &lt;Ann&gt;" in report
    assert "secret" not in report


def test_the_report_names_its_survey_and_unit_and_keeps_the_offices_time(quick_office):
    office = quick_office
    office.load_simulated("A", 3)
    assert office("run").endswith("Nothing needs attention.\n")
    office.sql("UPDATE panelalign_vintages SET created_at = '2024-06-30T23:30:00.000000+00:00'")
    office.configure('[variables.value]\nunit = "<1000 €"\n[schedule]\ntimezone = "Europe/Amsterdam"')
    report = report_of(office)
    assert "<h1>Release report 2023-03: retail</h1>" in report
    assert "computed 2024-07-01 01:30 CEST" in report
    assert "<td>Total (&lt;1000 €)</td>" in report
    assert "configuration_change" not in office("revise")


@pytest.mark.parametrize(
    ("highest", "top_label"), [(0.4, "0.4%"), (500, "500%"), (2000, "2,000%"), (3e6, "3,000,000%")]
)
def test_a_per_cent_axis_has_no_thousands_prefix(highest, top_label):
    values = np.array([0, highest])
    chart = draw_chart("Growth", ["a", "b"], [Line("aligned", values, values, values)], 2, in_per_cent=True)
    labels = re.findall(r'dy="4" text-anchor="end">(.*?)<', chart)
    assert labels[-1] == top_label
    assert all(re.fullmatch(r"0|[\d,.]+%", label) for label in labels)
