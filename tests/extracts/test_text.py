"""Every line of a text file is read, or is something that cannot be a row, or is named."""

import csv
import io
import re

import pytest
from hypothesis import event, example, given, settings
from hypothesis import strategies as st

from schemas.columns import Layout
from schemas.config.source import TextLayout
from schemas.errors import RefusalError
from tasks.ingest.text import read_text
from tests.extracts.tiny import ANSWERS, FRAME, RESPONSES, answers, configure, told, validated

NAMES = ["unit_id", "period", "value"]
LAYOUT = Layout("responses", {name: name for name in NAMES}, tuple((name,) for name in NAMES))
REMARKS = st.text(st.sampled_from([*'ab 1"",;|\t-\'(', "\x0c", "\u2028"]), max_size=6)
ABOVE_THE_HEADER = r"(?P<count>\d+) full row\(s\) above its header, from row (?P<first>\d+)"
IN_A_QUOTE = r"(?P<count>\d+) row\(s\) in which a quote runs over several lines, first in row (?P<first>\d+)"


def saved(office, text, source="", table="responses", name="r.csv"):
    (office.folder / name).write_text(text, encoding="utf-8", newline="")
    return configure(office, source, **{table: name})


def with_remarks(remarks):
    """Unquoted, as a script writes them that only joins its cells."""
    rows = [f"{unit},{period},{value},{remarks.get(n, 'ok')}" for n, (unit, period, value) in enumerate(ANSWERS)]
    return "\n".join(["unit_id,period,value,remark", *rows, ""])


def cells_read(part):
    columns = [part.columns[name] for name in NAMES]
    rows = zip(*(cells if isinstance(cells, list) else cells.to_pylist() for cells in columns), strict=True)
    return dict(zip(part.lines.tolist(), rows, strict=True))


def assert_counted(lines, pattern, notices):
    """The notice for this kind of loss counts all these lines, and starts at none later."""
    if lines:
        found = re.search(pattern, "\n".join(map(str, notices)))
        assert found, notices
        assert int(found["count"]) >= len(lines)
        assert int(found["first"]) <= min(lines)


@pytest.mark.slow
@settings(max_examples=400)
# Few random files lose a row. These lose one above the header, one in a quote, and both.
@example(["a,b", "ok"], ["remark", *NAMES], ",", "\n", 1, True)
@example(['"a,b', 'a"', "ok"], ["remark", *NAMES], ",", "\n", 0, True)
@example(["a,b", "ok", '"a,b', 'a"', "ok"], ["remark", *NAMES], ",", "\n", 1, True)
@given(
    st.lists(st.one_of(st.just("ok"), st.sampled_from(['"a', 'a"', '"']), REMARKS), min_size=1, max_size=8),
    st.permutations([*NAMES, "remark"]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([0, 0, 0, 1, 3]),
    st.booleans(),
)
def test_no_row_is_dropped_or_merged_in_silence(remarks, order, separator, line_end, above_header, ends_its_line):
    rows = [{"unit_id": f"u{n}", "period": "2024-03", "value": f"{n}5", "remark": r} for n, r in enumerate(remarks)]
    lines = [separator.join(row[name] for name in order) for row in rows]
    above_header = min(above_header, len(rows))
    lines.insert(above_header, separator.join(order))
    notices = []
    try:
        part = read_text(line_end.join(lines) + line_end * ends_its_line, "r.csv", LAYOUT, TextLayout(), notices)
    except RefusalError as error:
        event("refused")
        assert "r.csv" in str(error)
        assert above_header or '"' in "".join(remarks)
        return
    read, ragged = cells_read(part), {int(part.lines[position]) for position in part.ragged}
    by_line = {n + 1 + (n >= above_header): tuple(row[name] for name in NAMES) for n, row in enumerate(rows)}
    lost = [line for line, cells in by_line.items() if read.get(line) != cells and line not in ragged]
    # A row below the header can be lost only in the quote of the last row that was read up to it.
    opening = {max((start for start in read if start <= line), default=0) for line in lost if line > above_header}
    assert_counted([line for line in lost if line <= above_header], ABOVE_THE_HEADER, notices)
    assert_counted(opening, IN_A_QUOTE, notices)


@given(
    st.lists(st.text(st.sampled_from('ab1 ,;"\n\r'), max_size=12), min_size=1, max_size=6),
    st.permutations([*NAMES, "remark"]),
    st.sampled_from(",;\t"),
)
def test_whatever_is_properly_quoted_is_read_whole(remarks, order, separator):
    rows = [{"unit_id": f"u{n}", "period": "2024-03", "value": f"{n}5", "remark": r} for n, r in enumerate(remarks)]
    text = io.StringIO(newline="")
    writer = csv.DictWriter(text, order, delimiter=separator)
    writer.writeheader(), writer.writerows(rows)
    part = read_text(text.getvalue(), "r.csv", LAYOUT, TextLayout(), [])
    assert list(cells_read(part).values()) == [tuple(row[name] for name in NAMES) for row in rows]


@pytest.mark.parametrize(
    ("remarks", "complaint"),
    [
        ({3: '"The Inn'}, "row 5, opens a quote that is never closed"),
        ({17: '"The Inn'}, "row 19, opens a quote that is never closed"),
        ({3: '"The Inn', 6: 'Pizza 12"'}, "row 5, opens a quote that takes in the rows up to 8"),
        ({3: '"The Inn', 6: 'Bar "Roma" Ltd'}, "row 5, opens a quote that is closed only by a stray one"),
        ({3: '"The Inn', 4: "x" * 70_000, 5: "x" * 70_000}, "row 5, opens a quote that is not closed for many lines"),
    ],
)
def test_a_stray_quote_is_named_also_in_a_column_that_is_ignored(offline_office, remarks, complaint):
    text = with_remarks(remarks)
    assert complaint in saved(offline_office, text).refusal("check")
    assert answers(saved(offline_office, text, '[source.layout.responses]\nquotes = "plain"')) == ANSWERS


def test_stray_quotes_in_a_table_without_periods(offline_office):
    text = 'domain,parent,label\n56.21,56,"Catering\n56,I,Food\nI,,Hotels"\n'
    assert "takes in the rows up to 4" in saved(offline_office, text, table="domains").refusal("check")


def test_a_cell_may_hold_line_breaks_and_quotes(offline_office):
    office = saved(offline_office, with_remarks({3: '"1 High St\nLeeds" ', 6: '"Roma" Ltd', 7: 'Pizza 12"'}))
    assert (answers(office), told(office)) == (ANSWERS, "")
    office = saved(offline_office, with_remarks({3: '"Sold:\nshop, stock, van, name"'}))
    assert answers(office) == ANSWERS
    assert "first in row 5" in told(office)
    text = with_remarks({3: '"Was:\n104,2024-02,3,too low"'})
    assert answers(saved(offline_office, text, '[source.layout.responses]\nquotes = "multiline"')) == ANSWERS


def test_a_separator_too_many_is_a_fault_where_it_may_have_moved_a_value(offline_office):
    text = RESPONSES.to_csv(index=False)
    assert answers(saved(offline_office, text.replace("27.5", "27.5,"))) == ANSWERS
    text = RESPONSES.assign(remark="").to_csv(index=False)
    assert answers(saved(offline_office, text.replace(",\n", ",,\n"))) == ANSWERS
    assert "1 ragged_row" in saved(offline_office, text.replace("27.5", "27,5")).refusal("check")
    assert "17 ragged_row" in saved(offline_office, text.replace("27.5", "27").replace(".", ",")).refusal("check")
    assert "18 row(s) with more separators than its header" in told(saved(offline_office, text.replace(".", ",")))
    assert told(saved(offline_office, text.replace("\n", ",\n"))) == ""


@pytest.mark.parametrize(
    "rows",
    [
        ["unit_id period value a b", '101 2024-02 1 "" "x', '102 2024-02 2 "" y', '103 2024-02 3 "" z"'],
        ["unit_id,period,value,a,b", '101,2024-02,1,"x', "102,2024-02,2", '103,2024-02,3,z",'],
    ],
)
def test_stray_quotes_around_rows_of_any_width(offline_office, rows):
    assert "takes in the rows up to 4" in saved(offline_office, "\n".join(rows)).refusal("check")


def test_rows_above_the_header_are_not_taken_for_titles(offline_office):
    header, *rows = RESPONSES.to_csv(index=False).splitlines()
    office = saved(offline_office, "\n".join([*rows[:4], header, *rows[4:]]))
    assert "row 1, looks like data but stands above the header" in office.refusal("check")
    office = saved(offline_office, "\n".join(["Retail", "Made,2024-05-02,Sales team", header, *rows]))
    assert answers(office) == ANSWERS
    assert "1 full row(s) above its header, from row 2" in told(office)


def test_extracts_that_were_joined_keep_their_first_rows(offline_office):
    first, second = RESPONSES[:5].to_csv(index=False), RESPONSES[5:].to_csv(index=False)
    assert answers(saved(offline_office, first + second)) == ANSWERS
    wider = RESPONSES[5:].assign(imputed="no").to_csv(index=False)
    assert "13 ragged_row" in saved(offline_office, first + wider).refusal("check")


def printed(row_form, above, below, under_header):
    rows = [row_form.format(*map(str, row)) for row in ANSWERS]
    return "\n".join([*above, row_form.format(*NAMES), under_header, *rows, *below, ""])


BOX = "+---------+---------+-------+"
PRINTOUTS = {
    "sqlcmd": printed("{},{},{}", ["Changed database context to 'survey'."], ["", "(18 rows affected)"], "---,---,--"),
    "sqlcmd, aligned": printed("{:10} {:7} {:>6}", [], ["", "(18 row(s) affected)"], "---------- ------- ------"),
    "sqlcmd -W": printed(
        "{} {} {}", [], ["Warning: Null is eliminated.", "(18 rows affected)"], "------- ------ -----"
    ),
    "SSMS": printed("{}\t{}\t{}", [], ["(18 Zeilen betroffen)", "", "Completion time: 2024-05-02T10:00"], ""),
    "psql": printed(" {:7} | {:7} | {:>5}", [], ["(18 rows)", "", "Time: 0.4 ms"], "---------+---------+------"),
    "mysql": printed("| {:7} | {:7} | {:>5} |", [BOX], [BOX, "18 rows in set, 1 warning (0.001 sec)"], BOX),
    "SQL*Plus": printed(
        "{:>8} {:8} {:>6}",
        ["SQL> select * from r;"],
        ["18 rows selected.", "SQL> spool off"],
        "-------- -------- ------",
    ),
    "Db2": printed("{:8} {:8} {:6}", [], ["", "  18 record(s) selected."], "-------- -------- ------"),
    "sqlite3": printed("│ {:7} │ {:7} │ {:5} │", ["┌───┬───┬───┐"], ["└───┴───┴───┘"], "├───┼───┼───┤"),
    "saved again": printed("{};{};{}", [], [";;", "(18 rows affected);;"], "---;---;--"),
}


@pytest.mark.parametrize("client", PRINTOUTS)
def test_what_database_clients_print(offline_office, client):
    text = PRINTOUTS[client]
    assert (answers(saved(offline_office, text)), told(offline_office)) == (ANSWERS, "")
    if client != "sqlite3":
        cut_short = "\n".join(line for line in text.splitlines() if "108" not in line)
        assert "counts 18 rows, but 17 stand above it" in saved(offline_office, cut_short).refusal("check")


def test_aligned_text_that_runs_over_its_column_is_a_fault(offline_office):
    text = PRINTOUTS["Db2"].replace("101      2024-02 ", "101 and sons 2024-02", 1)
    assert "1 ragged_row" in saved(offline_office, text).refusal("check")


@pytest.mark.parametrize("separator", [":", "~", " ", "::", "|~|"])
def test_a_register_file_with_its_own_separator_or_no_header(offline_office, separator):
    expected = validated(configure(offline_office)).tables["frame"]
    header, rows = FRAME.to_csv(index=False, na_rep=".").replace(",", separator).split("\n", 1)
    named = f'separator = "{separator}"' * (len(separator) > 1)
    saved(offline_office, f"{header}\n{rows}", f"[source.layout.frame]\n{named}", "frame", "f.dat")
    assert validated(offline_office).tables["frame"].equals(expected)
    refusal = saved(offline_office, rows, "", "frame", "f.dat").refusal("check")
    assert "has no header, give one under [source.layout.frame]" in refusal
    saved(offline_office, rows, f"[source.layout.frame]\n{named}\nheader = {list(FRAME)}", "frame", "register.2024")
    assert validated(offline_office).tables["frame"].equals(expected)


def test_a_separator_that_the_file_lacks_is_named(offline_office):
    office = saved(offline_office, RESPONSES.to_csv(sep="\t"), "[source.layout.responses]\nseparator = 'tab'")
    assert "does not hold the separator 'tab'" in office.refusal("check")
