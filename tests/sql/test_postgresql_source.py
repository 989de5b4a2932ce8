import pandas as pd
import pytest

from schemas.cells.periods import OPEN_END
from tests.extracts.tiny import ANSWERS, FRAME, RESPONSES, answers, told, validated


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


def test_an_optional_table_in_other_capitals_is_named(postgresql_office):
    office = postgresql_office
    office.load(frame=FRAME, responses=RESPONSES, Domains=pd.DataFrame({"domain": ["56.21"], "parent": "56"}))
    assert 'set domains = "Domains"' in told(office)
    office.configure(source='domains = "Domains"')
    assert told(office) == "" and len(validated(office).tables["domains"]) == 1


@pytest.mark.parametrize("end", ["; -- that's all", ";\n/* ours; */\n;\n", " AND period != ';--' -- not; this"])
def test_comments_may_follow_a_query(postgresql_office, end):
    office = postgresql_office
    office.load(frame=FRAME, responses=RESPONSES)
    (office.folder / "r.sql").write_text(f"SELECT * FROM responses WHERE value > 0{end}")
    office.configure(source='responses = "r.sql"')
    assert answers(office) == ANSWERS
