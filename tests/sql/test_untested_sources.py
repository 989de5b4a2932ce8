"""No Oracle or SQL Server runs here. SQLite gives the rows, and their dialects compile what the reader sent."""

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, oracle

from tests.sql.extracts import cells_read, sizes_read
from tests.sql.stand_ins import standing_in_for

DIALECTS = {"oracle": oracle.dialect, "mssql": mssql.dialect}
QUERY = "-- ours\n/* all */ WITH r AS (SELECT * FROM responses)\nSELECT ':x' AS note, r.* FROM r ORDER BY unit_id"


@pytest.fixture
def office(offline_office):
    offline_office.load_simulated("A", 3)
    return offline_office


@pytest.fixture
def sent():
    """Every statement that is not the dialect's own."""
    statements = []

    def record(connection, statement, *_):
        statements.append(statement)

    sa.event.listen(sa.Engine, "before_execute", record)
    yield statements
    sa.event.remove(sa.Engine, "before_execute", record)


def compiled(statements, backend):
    return {" ".join(str(statement.compile(dialect=DIALECTS[backend]())).split()) for statement in statements}


@pytest.mark.parametrize(
    ("backend", "quoted", "settings"),
    [
        ("oracle", '"Unit ID" AS c0, "PERIOD" AS c1', ["SERIALIZABLE", "SET TRANSACTION READ ONLY"]),
        ("mssql", "[Unit ID] AS c0, [PERIOD] AS c1", ["SERIALIZABLE", "SET LOCK_TIMEOUT 300000"]),
    ],
)
def test_a_table_is_read_with_two_plain_statements(office, sent, backend, quoted, settings):
    office.sql('ALTER TABLE responses RENAME COLUMN unit_id TO "Unit ID"')
    office.sql("ALTER TABLE responses RENAME COLUMN period TO PERIOD")
    office.sql("INSERT INTO responses VALUES ('x', '', 1), ('y', NULL, 1), ('z', 'never', 1)")
    expected = cells_read(office, since="2023-02")
    assert set(expected["responses"]["period"]) == {"2023-02", "2023-03", "", None, "never"}
    sent.clear()
    with standing_in_for(backend, office) as given:
        assert cells_read(office, since="2023-02") == expected
    assert given == settings
    assert compiled(sent, backend) == {
        "SELECT * FROM responses WHERE 1 = 0",
        f"SELECT {quoted}, value AS c2 FROM responses",
        "SELECT * FROM frame WHERE 1 = 0",
        "SELECT unit_id AS c0, domain AS c1, stratum AS c2, first_period AS c3, last_period AS c4 FROM frame",
    }


@pytest.mark.parametrize("backend", DIALECTS)
def test_a_query_is_sent_as_it_was_written(office, sent, backend):
    (office.folder / "answers.sql").write_text(f"{QUERY};\n")
    office.configure(source='responses = "answers.sql"')
    expected = cells_read(office, since="2023-02")
    sent.clear()
    with standing_in_for(backend, office):
        office.configure(source='responses = "answers.sql"')
        assert cells_read(office, since="2023-02") == expected
    assert {text for text in compiled(sent, backend) if "responses" in text} == {" ".join(QUERY.split())}
    assert sum("responses" in str(statement) for statement in sent) == 2


def test_a_statement_that_is_no_query_is_not_run(office):
    before = sizes_read(office)
    (office.folder / "answers.sql").write_text("-- SELECT\nDROP TABLE responses")
    with standing_in_for("mssql", office):
        office.configure(source='responses = "answers.sql"')
        assert "source database refused" in office.refusal("check")
        office.configure()
        assert sizes_read(office) == before


@pytest.mark.parametrize(("levels", "chosen"), [(["REPEATABLE READ"], ["REPEATABLE READ"]), (["AUTOCOMMIT"], [])])
def test_a_dialect_need_not_offer_serialisable_transactions(office, levels, chosen):
    expected = sizes_read(office)
    with standing_in_for("other", office, levels) as given:
        assert sizes_read(office) == expected
    assert given == chosen
