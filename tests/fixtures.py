"""The offices of the tests, and the real parts that those of one process share: Prefect's server and the databases."""

import os
import re
import shutil
import sqlite3
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from filelock import FileLock
from hypothesis import settings

from flows.server.connecting import free_port, started_server, using_api
from tests.database_servers import NotInstalledError, mariadb_server, postgresql_server
from tests.office import Office
from tests.plain_flows import without_prefect
from tests.scenario import Scenario

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def skip_outside_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def if_installed(server):
    try:
        with server as engine:
            yield engine
    except NotInstalledError as error:
        skip_outside_ci(str(error))


@pytest.fixture(scope="session")
def empty_prefect_database(tmp_path_factory, worker_id):
    """The file in which `prefect_api` keeps a copy of Prefect's new database, whose migrations take ten seconds."""
    own = tmp_path_factory.getbasetemp()
    return (own if worker_id == "master" else own.parent) / "prefect.db"


@pytest.fixture(scope="session")
def prefect_api(empty_prefect_database):
    database = Path(os.environ["PREFECT_HOME"], "prefect.db")
    with ExitStack() as stack:
        with FileLock(empty_prefect_database.with_suffix(".lock")):
            if is_migrated := empty_prefect_database.exists():
                shutil.copy(empty_prefect_database, database)
            api = stack.enter_context(started_server("127.0.0.1", free_port(), temporary=False, login=None))
            if not is_migrated:
                with closing(sqlite3.connect(database)) as connection:
                    connection.execute("VACUUM INTO ?", [str(empty_prefect_database)])
        stack.enter_context(using_api(api))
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
