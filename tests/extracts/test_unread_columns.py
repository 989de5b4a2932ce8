import pytest

from tests.extracts.tiny import RESPONSES, configure, told


@pytest.mark.parametrize(
    ("header", "ours"),
    [
        ("design.weight", "design_weight"),
        ("DesignWeight", "design_weight"),
        ("weight", "design_weight"),
        ("I", "imputed"),
        ("recieved_at", "received_at"),
    ],
)
def test_a_header_that_is_nearly_ours_is_named_until_the_office_decides(offline_office, header, ours):
    responses = RESPONSES.assign(**{header: 1})
    assert f'set {ours} = "{header}" if' in told(configure(offline_office, responses=responses))
    office = configure(offline_office, f'[source.columns.responses]\n{ours} = ""', responses=responses)
    assert f'set {ours} = "{header}" if' not in told(office)


def test_other_headers_are_not(offline_office):
    others = dict.fromkeys(["name", "size", "id", "domain_name", "status", "source", "year", "value_flag"], 1)
    assert told(configure(offline_office, responses=RESPONSES.assign(**others))) == ""


def test_a_column_that_only_some_files_have_is_named(offline_office):
    RESPONSES[:6].assign(imputed="no").to_csv(offline_office.folder / "r1.csv")
    RESPONSES[6:].assign(imputation="yes").to_csv(offline_office.folder / "r2.csv")
    assert "a column imputed, but not in 1 of its files" in told(configure(offline_office, responses="r?.csv"))
