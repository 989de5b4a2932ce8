"""Real parts that the tests of one process share: a Prefect server on loopback, and database servers."""

import os
import re
import shutil
import tempfile
import uuid

import pytest
import sqlalchemy as sa
from hypothesis import settings

# Before anything imports Prefect, so that no test can reach the developer's own server or store.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "PANELALIGN_"))]:
    del os.environ[name]
PREFECT_HOME = os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="panelalign-tests-")
os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
os.environ["PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS"] = "5"
# Recording each task's states one by one would take the server longer than the runs take.
for service in ("TASK_RUN_RECORDER", "EVENT_PERSISTER"):
    os.environ[f"PREFECT_SERVER_SERVICES_{service}_BATCH_SIZE"] = "200"
    os.environ[f"PREFECT_SERVER_SERVICES_{service}_FLUSH_INTERVAL"] = "2"
os.environ["PREFECT_API_BLOCKS_REGISTER_ON_START"] = "false"
# Each core has a test process of its own, so more threads would only compete.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

from flows.server.connecting import free_port, started_server, using_api  # noqa: E402
from tests.database_servers import NotInstalledError, mariadb_server, postgresql_server  # noqa: E402
from tests.office import Office  # noqa: E402
from tests.plain_flows import without_prefect  # noqa: E402
from tests.scenario import Scenario  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SLOW_FIXTURES = {"prefect_api", "postgresql", "mariadb", "any_quick_office", "page"}


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the slowest tests and cases")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("exhaustive"):
        further = [item for item in items if item.get_closest_marker("exhaustive")]
        config.hook.pytest_deselected(items=further)
        items[:] = [item for item in items if not item.get_closest_marker("exhaustive")]
    for item in items:
        if not SLOW_FIXTURES & set(item.fixturenames) and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.quick)


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def if_installed(server):
    try:
        with server as engine:
            yield engine
    except NotInstalledError as error:
        skip_outside_ci(str(error))


@pytest.fixture(scope="session")
def prefect_api():
    with started_server("127.0.0.1", free_port(), temporary=False, login=None) as api, using_api(api):
        os.environ["PREFECT_API_URL"] = api.url
        yield api.url
        del os.environ["PREFECT_API_URL"]


@pytest.fixture(scope="session")
def postgresql():
    yield from if_installed(postgresql_server("--fsync=off"))


@pytest.fixture(scope="session")
def mariadb():
    yield from if_installed(mariadb_server())


def create_database(server):
    name = f"test_{uuid.uuid4().hex}"
    with server.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    return server.url.set(database=name).render_as_string(hide_password=False)


@pytest.fixture
def new_database(postgresql):
    return lambda: create_database(postgresql)


@pytest.fixture
def set_on_mariadb(mariadb):
    """Changes the server's settings for the sessions that begin afterwards, until the test ends."""
    before = {}
    with mariadb.connect() as connection:

        def change(**settings):
            for name, value in settings.items():
                before.setdefault(name, connection.scalar(sa.text(f"SELECT @@GLOBAL.{name}")))
                connection.execute(sa.text(f"SET GLOBAL {name} = :value"), {"value": value})

        yield change
        change(**before)


@pytest.fixture
def scenario(tmp_path):
    """For tests of figures alone."""
    return Scenario(tmp_path)


@pytest.fixture
def offline_office(tmp_path):
    """For commands that need no Prefect server."""
    return Office(tmp_path)


@pytest.fixture
def office(tmp_path, prefect_api):
    return Office(tmp_path)


@pytest.fixture
def quick_office(tmp_path):
    """For the many runs of an office's life. They go through the command line and every stage, but not Prefect."""
    with without_prefect():
        yield Office(tmp_path)


@pytest.fixture(params=["sqlite", "postgresql"])
def any_office(request, tmp_path, prefect_api):
    return Office(tmp_path, request.getfixturevalue("new_database")() if request.param == "postgresql" else None)


@pytest.fixture
def postgresql_office(tmp_path, new_database):
    with without_prefect():
        yield Office(tmp_path, new_database())


@pytest.fixture
def mariadb_office(tmp_path, mariadb):
    with without_prefect():
        yield Office(tmp_path / "mariadb", create_database(mariadb))


@pytest.fixture(params=["sqlite", "postgresql"])
def any_quick_office(request):
    return request.getfixturevalue("postgresql_office" if request.param == "postgresql" else "quick_office")


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    browser_path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser_path is None:
        skip_outside_ci("this test needs Chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=browser_path, args=["--host-resolver-rules=MAP rebound.test 127.0.0.1"]
        )
        page = browser.new_page(viewport={"width": 1400, "height": 1200})
        page.route(re.compile(r"^https?://(?!(127\.0\.0\.1|rebound\.test):)"), lambda route: route.abort())
        yield page
        browser.close()
