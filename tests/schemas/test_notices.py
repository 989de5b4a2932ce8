"""The one type of notice: its wording, its order and its series."""

import pickle

import pytest

from schemas.keys import SeriesKey
from schemas.notices import Code, Notice, Severity, naming, worst_first


@pytest.mark.parametrize(
    ("notice", "message"),
    [
        (Notice(Code.NO_FRAME, "there is no frame"), "there is no frame"),
        (Notice(Code.EXTRACT_LAYOUT, "a.csv is not UTF-8", "set encoding"), "a.csv is not UTF-8; set encoding"),
        (Notice(Code.OBSOLETE_SETTING, "x is needless", "remove it", separator=": "), "x is needless: remove it"),
        (Notice(Code.RECORDED, "<b>_A_</b> & {B}"), "<b>_A_</b> & {B}"),
    ],
)
def test_a_notice_reads_as_its_text_and_its_remedy(notice, message):
    assert str(notice) == notice.message == message


def test_a_gate_is_labelled_in_a_list_and_not_in_the_store():
    gate = Notice(Code.HOLD_ON_GATE, "2 rows break a rule", "see the findings")
    assert gate.message == "2 rows break a rule; see the findings"
    assert str(gate) == "Release gate: 2 rows break a rule; see the findings"


def test_notices_rank_by_severity_then_by_code_and_never_by_text():
    ranked = [
        Notice(Code.HELD, "z"),
        Notice(Code.GROWTH_GATE, "y"),
        Notice(Code.HOLD_ALWAYS_GATE, "x"),
        Notice(Code.THOUSANDFOLD, "w"),
        Notice(Code.ROWS_SET_ASIDE, "v"),
        Notice(Code.BENCHMARK_PENDING, "u"),
        Notice(Code.NO_FRAME, "t"),
    ]
    assert worst_first(reversed(ranked)) == ranked


def test_notices_of_one_code_keep_their_order():
    recorded = [Notice(Code.RECORDED, text) for text in "bca"]
    assert worst_first(recorded) == recorded


def test_the_codes_are_distinct_and_stand_in_the_order_of_their_severities():
    assert len(Code) == len(Code.__members__)
    severities = [code.severity for code in Code]
    assert severities == sorted(severities)
    assert set(severities) == set(Severity)


def test_a_notice_names_a_few_cases_and_keeps_every_series():
    series = [SeriesKey(domain, "turnover") for domain in "AABCDEFG"]
    (notice,) = naming(Code.NO_RESPONSE, "empty in", [key.domain for key in series], "it is lost", "chase", series)
    assert (notice.text, notice.remedy) == ("empty in A, B, C, D, E and 2 more: it is lost", "chase")
    assert str(notice) == "empty in A, B, C, D, E and 2 more: it is lost; chase"
    assert notice.series == tuple(series[1:])


def test_a_remedy_may_follow_the_names_at_once():
    (notice,) = naming(Code.LOW_RESPONSE, "few responses for", ["retail"], remedy="check the period")
    assert str(notice) == "few responses for retail: check the period"


def test_there_is_no_notice_without_a_case():
    assert naming(Code.NO_RESPONSE, "empty in", [], "it is lost") == []


def test_a_notice_can_pass_between_processes():
    notices = {Notice(code, "text", "remedy", (SeriesKey("A", "turnover"),)) for code in Code}
    assert pickle.loads(pickle.dumps(notices)) == notices
