from datetime import date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import Period
from schemas.numbers import parse_numbers
from schemas.periods import DATE, infer_date_order, parse_period, parse_time
from schemas.rules import Rule, UnreadableError

SPELLINGS = {
    "2024-03": [
        202403,
        202403.0,
        "202403",
        "2024M03",
        "2024-M03",
        "2024MM03",
        "03/2024",
        "3/2024",
        "Mar 2024",
        " march  2024",
        "Mar-24",
        "2024 MAR",
        "mrt 2024",
        "2024/3",
    ],
    "2024-Q1": ["2024Q1", "2024KW01", "2024 q1", "Q1 2024"],
    "2024-S2": ["2024H2", "2024S2", "2024HJ02", "H2 2024"],
    "2024": [2024, "2024JJ00"],
}


@pytest.mark.parametrize(("label", "cell"), [(label, cell) for label, cells in SPELLINGS.items() for cell in cells])
def test_periods_as_offices_write_them(label, cell):
    assert parse_period(cell) == Period.parse(label)


@pytest.mark.parametrize(
    "cell",
    [
        date(2024, 3, 31),
        "2024-03-01",
        "2024-03-31 00:00:00",
        20240315,
        "01.03.2024",
        "01MAR2024",
        "Mar 1, 2024",
        "03/03/2024",
    ],
)
def test_a_date_stands_for_the_period_it_lies_in(cell):
    assert parse_period(cell) == (Period.parse("2024-03").start, DATE)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-13",
        "2024-Q5",
        "0224-03",
        "20244-03",
        2024.1,
        "2024.1",
        45352,
        "24-03",
        "soon",
        "2024-02-30",
        "jui 2024",
        True,
    ],
)
def test_what_is_no_period_is_refused(cell):
    with pytest.raises(UnreadableError) as raised:
        parse_period(cell)
    assert raised.value.rule is Rule.UNREADABLE_PERIOD


def test_day_and_month_are_never_guessed():
    with pytest.raises(UnreadableError, match="date_order"):
        parse_period("01/02/2024")
    assert [parse_period("01/02/2024", order)[0] % 12 for order in ("dmy", "mdy")] == [1, 0]
    assert infer_date_order(["01/02/2024", "29/02/2024"]) == "dmy"
    assert infer_date_order(["02/29/2024", "29/02/2024"]) is None
    assert parse_time("01/02/2024 2:30 PM", "mdy") == datetime(2024, 1, 2, 14, 30)


@given(st.integers(1900 * 12, 2199 * 12), st.sampled_from([1, 3, 6, 12]))
def test_our_own_labels_read_back(month, months):
    period = Period.containing(month, months)
    assert parse_period(str(period)) == Period.parse(str(period)) == period


@pytest.mark.parametrize(
    ("cells", "decimal", "point_is_usual", "expected"),
    [
        (["1,234", "12"], None, True, [Rule.AMBIGUOUS_NUMBER, 12]),
        (["1,234", "12.5"], None, True, [Rule.AMBIGUOUS_NUMBER, 12.5]),
        (["1.234", "12"], None, False, [Rule.AMBIGUOUS_NUMBER, 12]),
        (["1.234", "12"], None, True, [1.234, 12]),
        (["1,234", "12,5"], None, True, [1.234, 12.5]),
        (["1,234", "2,345.5"], None, True, [1234, 2345.5]),
        (["1.234", "1.234.567"], None, True, [1234, 1234567]),
        (["1,234"], ".", False, [1234]),
        (["1,234", "1.234", "1.5"], ",", True, [1.234, 1234, Rule.UNREADABLE_NUMBER]),
        (["1.5", "2.5", "3,5"], None, True, [1.5, 2.5, Rule.UNREADABLE_NUMBER]),
        (["0,123", "1 234", "1'234", "(5)", "−5", "€ 7", "1E+3"], None, True, [0.123, 1234, 1234, -5, -5, 7, 1000]),
        (["12%", "1_000", "1,23,4", "abc", True], None, True, [Rule.UNREADABLE_NUMBER] * 5),
    ],
)
def test_a_column_settles_its_own_marks_or_is_refused(cells, decimal, point_is_usual, expected):
    assert parse_numbers(cells, decimal, point_is_usual) == expected


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1),
    st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]),
    st.integers(0, 4),
)
def test_no_spelling_of_a_number_is_misread(whole_numbers, marks, decimals):
    numbers = [number / 10**decimals for number in whole_numbers]
    cells = [f"{number:,.{decimals}f}".translate(str.maketrans(",.", marks)) for number in numbers]
    for read, number in zip(parse_numbers(cells, None, point_is_usual=False), numbers, strict=True):
        assert read in (number, Rule.AMBIGUOUS_NUMBER)
    assert parse_numbers(cells, marks[1], point_is_usual=False) == numbers
