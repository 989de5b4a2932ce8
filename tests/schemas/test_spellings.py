from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import Period
from schemas.cells.dates import infer_date_order, parse_time
from schemas.cells.numbers import parse_numbers
from schemas.cells.periods import DATE, OPEN_END, parse_end, parse_period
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
        "MAR24",
        "MAR 24",
        "24M03",
        "03M2024",
        "2024:03",
        "2024m3",
    ],
    "2024-Q1": ["2024Q1", "2024KW01", "2024 q1", "Q1 2024", "1 Q 2024", "1 Q 24", "24Q1", "2024QI"],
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
        "01MAR2024:00:00:00",
        "01MAR24:00:00:00.000",
        "01mar2024 00:00:00",
        "01-MAR-24 12.00.00.000000000 AM",
        "01-MAR-24 12.00.00.000000 AM EUROPE/AMSTERDAM",
        "01.03.2024 00:00:00,000000000 +01:00",
        "2024-03-01-00.00.00.000000",
        "Mar  1 2024 12:00AM",
        "2024-03-31 24:00:00",
        "2024-03-31 12:00",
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
    assert [parse_period("01.02.2024", order)[0] % 12 for order in (None, "dmy", "mdy")] == [1, 1, 0]
    assert infer_date_order(["01/02/2024", "29/02/2024"]) == "dmy"
    assert infer_date_order(["02/29/2024", "29/02/2024"]) is None
    assert parse_time("01/02/2024 2:30 PM", "mdy") == datetime(2024, 1, 2, 14, 30)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("10APR2024:14:30:05", "2024-04-10T14:30:05"),
        ("10-APR-24 02.30.05.250000000 PM", "2024-04-10T14:30:05.25"),
        ("10-APR-24 12.30.05 AM -05:00", "2024-04-10T00:30:05-05:00"),
        ("10-APR-24 02.30.05 PM ASIA/TOKYO", "2024-04-10T14:30:05+09:00"),
        ("10 Apr 2024 14:30 UTC+2", "2024-04-10T14:30+02:00"),
        ("Apr 10 2024  2:30:05:250PM", "2024-04-10T14:30:05.25"),
    ],
)
def test_times_as_databases_print_them(cell, expected):
    assert parse_time(cell) == datetime.fromisoformat(expected)


@pytest.mark.parametrize(
    "cell",
    ["2999-12-31", "31DEC4712", 99999999, "9999-99", "99.99.9999", "3000", "9999-12-31T23:59:59-05:00", datetime.max],
)
def test_a_far_off_end_is_an_open_one(cell):
    assert parse_end(cell) == (OPEN_END, 1)
    with pytest.raises(UnreadableError):
        parse_period(cell)


@pytest.mark.parametrize("cell", ["2204-03", "3024-12-31", "20244-03"])
def test_a_mistyped_end_is_not_an_open_one(cell):
    with pytest.raises(UnreadableError):
        parse_end(cell)


ZONES = ["UTC", "Europe/Amsterdam", "Europe/London", "America/New_York", "Asia/Kathmandu", "Pacific/Auckland"]


@given(st.integers(2000 * 12, 2030 * 12), st.booleans(), st.tuples(*[st.sampled_from(ZONES).map(ZoneInfo)] * 2))
def test_a_months_first_or_last_second_lands_in_that_month_or_is_refused(month, at_its_end, zones):
    own, configured = zones
    year, number = divmod(month + at_its_end, 12)
    universal = (datetime(year, number + 1, 1, tzinfo=own) - timedelta(seconds=at_its_end)).astimezone(UTC)
    for stored in (universal, universal.isoformat(), universal.astimezone(ZoneInfo("America/Chicago"))):
        assert parse_period(stored, zone=own) == (month, DATE)
        try:
            assert parse_period(stored, zone=configured) == (month, DATE)
        except UnreadableError as error:
            assert error.rule is Rule.UNKNOWN_TIME_ZONE
    assert parse_period(universal.replace(tzinfo=None), zone=own) == (month, DATE)


@pytest.mark.parametrize(
    ("cell", "zone", "label"),
    [
        ("2024-03-01T00:00:00Z", "America/New_York", "2024-03"),
        ("2024-02-29T23:17:41Z", "Europe/Amsterdam", "2024-03"),
        ("2024-02-29 23:17:41", "Europe/Amsterdam", "2024-02"),
        ("2024-03-01T00:17:41+01:00", "UTC", "2024-03"),
    ],
)
def test_any_other_moment_is_read_on_the_offices_clock(cell, zone, label):
    assert parse_period(cell, zone=ZoneInfo(zone)) == (Period.parse(label).start, DATE)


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
