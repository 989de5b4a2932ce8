import pytest

from schemas.periods import OPEN_END
from tests.extracts.tiny import FRAME, RESPONSES, validated


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamptz"])
def test_infinity_and_the_end_of_time_leave_a_stay_open(postgresql_office, kind):
    office = postgresql_office
    office.load(frame=FRAME, responses=RESPONSES)
    office.sql(f"ALTER DATABASE {office.engine.url.database} SET timezone = 'Europe/Amsterdam'")
    office.sql(f"ALTER TABLE frame ALTER last_period TYPE {kind} USING NULL")
    for unit, end in {"110": "infinity", "111": "9999-12-31 23:59:59+00", "112": "2024-02-15"}.items():
        office.sql(f"UPDATE frame SET last_period = '{end}' WHERE unit_id = '{unit}'")
    ends = validated(office).tables["frame"].set_index("unit_id")["last_month"]
    assert ends[["109", "110", "111", "112"]].tolist() == [OPEN_END, OPEN_END, OPEN_END, 2024 * 12 + 1]

    office.sql("UPDATE frame SET last_period = '-infinity' WHERE unit_id = '112'")
    assert "1 unreadable_period" in office.refusal("check")
