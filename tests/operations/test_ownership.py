"""A store belongs to one project."""

import pytest

from tests.office import MONTHLY, Office, simulated_survey
from tests.releases.stores import RELEASES, restore_store

SERVICES = MONTHLY.replace("retail", "services")
OWN_TABLES = 'frame = "services_frame"\nresponses = "services_responses"'


def neighbour_of(office):
    """Another project, with its own tables in the same database."""
    frame, responses = simulated_survey("S", 3)
    other = Office(office.folder / "services", office.url)
    other.load(services_frame=frame, services_responses=responses)
    other.configure(surveys=SERVICES, source=OWN_TABLES)
    return other


def test_another_project_can_neither_write_nor_read(any_quick_office):
    retail = any_quick_office
    retail.load_simulated("A", 3)
    retail("run")
    before, services = retail("export"), neighbour_of(retail)
    remedy = "[store] schema" if retail.engine.name == "postgresql" else "[store] url"
    for command in ("run", "run --dry-run", "revise", "export", "release", "retract 1 --reason mine"):
        told = services.refusal(*command.split())
        assert "belongs to another project" in told
        assert remedy in told
    assert retail("export") == before


def test_a_schema_gives_it_a_store_of_its_own(postgresql_office):
    retail, services = postgresql_office, neighbour_of(postgresql_office)
    retail.load_simulated("A", 3)
    services.configure('[store]\nschema = "order"', surveys=SERVICES, source=OWN_TABLES)
    retail("run")
    assert "nothing has been published" in services.refusal("export")
    assert "Published vintage 1" in services("run")
    services("verify")
    assert set(retail.sql("SELECT domain FROM aligned_series")["domain"]) == {"A"}
    assert set(retail.sql('SELECT domain FROM "order".aligned_series')["domain"]) == {"S"}


def test_sqlite_has_no_schemas(quick_office):
    quick_office.load_simulated("A", 3)
    quick_office.configure('[store]\nschema = "retail"')
    assert "a [store] url of its own" in quick_office.refusal("run")


@pytest.mark.slow
def test_tables_of_one_name_in_two_databases_are_two_sources(quick_office):
    retail, services = quick_office, Office(quick_office.folder / "services")
    retail.load_simulated("A", 3), services.load_simulated("S", 3)
    services.configure(f'[store]\nurl = "{retail.url}"', surveys=SERVICES)
    retail("run")
    assert "belongs to another project" in services.refusal("run")
    services.configure(f'[store]\nurl = "{retail.url}"\nproject = "services"')
    assert "belongs to a project without a name" in services.refusal("run")
    services.configure(f'[store]\nurl = "{retail.url}"')
    assert "1. the responses come from another place" in services("run", "--dry-run")


@pytest.mark.parametrize("change", [{"surveys": SERVICES}, {"source": 'responses = "answers"'}])
def test_a_project_may_rename_its_survey_or_move_its_responses(quick_office, change):
    _, responses = quick_office.load_simulated("A", 3)
    quick_office.load(answers=responses)
    quick_office("run", "--period", "2023-02")
    quick_office.configure(**change)
    assert "Published vintage 2" in quick_office("run")


@pytest.mark.slow
def test_a_name_settles_it_either_way(quick_office):
    office, named = quick_office, '[store]\nproject = "trade"'
    _, responses = office.load_simulated("A", 3)
    office.load(answers=responses)
    office("run", "--period", "2023-02")
    changed = {"surveys": SERVICES, "source": 'responses = "answers"'}
    office.configure(named, **changed)
    assert "run it once as it was" in office.refusal("run")
    office.configure(named)
    assert "no new vintage" in office("revise")
    for lookalike in ("", '[store]\nproject = "copy"'):
        office.configure(lookalike)
        assert 'set [store] project = "trade"' in office.refusal("run")
    office.configure(named, **changed)
    assert "Published vintage 2" in office("run")


@pytest.mark.slow
def test_a_store_of_the_first_release_knows_its_project(quick_office):
    restore_store(quick_office, RELEASES[0])
    assert "belongs to another project" in neighbour_of(quick_office).refusal("run")
    assert quick_office.sql("SELECT * FROM panelalign_version").iloc[0, 0] == "0001"
    elsewhere = Office(quick_office.folder / "elsewhere")
    elsewhere.load_simulated("S")
    elsewhere.configure(f'[store]\nurl = "{quick_office.url}"', surveys=SERVICES)
    assert "belongs to another project" in elsewhere.refusal("run")
    quick_office.config.write_text(quick_office.config.read_text().replace("surveys.retail", "surveys.services"))
    assert "Vintage 8 for 2024-04" in quick_office("revise")


@pytest.mark.slow
def test_a_store_that_two_projects_have_shared_can_be_given_back(quick_office, monkeypatch):
    retail, services = quick_office, neighbour_of(quick_office)
    retail.load_simulated("A", 3)
    retail("run")
    before = retail("export")
    with monkeypatch.context() as unguarded:
        unguarded.setattr("sql.store.ownership._could_have_written", lambda *_: True)
        services("run")
    assert "belongs to another project" in retail.refusal("revise")
    retail("retract", 2, "--reason", "of another project")
    assert retail("export") == before
    assert "no new vintage" in retail("revise")
    assert "belongs to another project" in services.refusal("run")
