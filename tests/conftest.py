"""The tests' environment, and which tests run in which order. The fixtures are in tests/fixtures.py."""

import gc
import os
import runpy
import shutil
import tempfile
from pathlib import Path

import certifi
import pytest

STARTUP = Path(__file__).parent / "startup"
MEMORY, MEMORY_NEEDED = Path("/dev/shm"), 4 << 30
SLOW_FIXTURES = {"prefect_api", "postgresql", "mariadb", "any_quick_office", "page"}


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="also run the slowest tests and cases")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    # Each commit to SQLite would otherwise wait for the disk.
    if "TMPDIR" not in os.environ and os.access(MEMORY, os.W_OK) and shutil.disk_usage(MEMORY).free > MEMORY_NEEDED:
        os.environ["TMPDIR"] = tempfile.tempdir = str(MEMORY)
    # Each core has a test process of its own, so more threads would only compete.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # glibc would hand each freed matrix back to the system, and pay for fresh pages with the next one.
    os.environ.update(MALLOC_MMAP_THRESHOLD_=str(32 << 20), MALLOC_TRIM_THRESHOLD_=str(256 << 20))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(STARTUP)]))
    runpy.run_path(STARTUP / "sitecustomize.py")

    home = Path(tempfile.mkdtemp(prefix="panelalign-tests-"))
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    set_up_prefect(home)


def set_up_prefect(home):
    """Before anything imports Prefect, so that no test can reach the developer's own server or store."""
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "PANELALIGN_"))]:
        del os.environ[name]
    # Each new client reads the authorities that it trusts, which takes longer than its requests. None uses TLS here.
    first_authority = Path(certifi.where()).read_text(encoding="utf-8").partition("-----END CERTIFICATE-----")[:2]
    (home / "authority.pem").write_text("".join(first_authority), encoding="utf-8")
    os.environ.update(
        PREFECT_HOME=str(home),
        PREFECT_API_SSL_CERT_FILE=str(home / "authority.pem"),
        PREFECT_API_BLOCKS_REGISTER_ON_START="false",
        PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL",
        PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS="5",
    )
    # Recording each task's states one by one would take the server longer than the runs take.
    for service in ("TASK_RUN_RECORDER", "EVENT_PERSISTER"):
        os.environ[f"PREFECT_SERVER_SERVICES_{service}_BATCH_SIZE"] = "200"
        os.environ[f"PREFECT_SERVER_SERVICES_{service}_FLUSH_INTERVAL"] = "2"


@pytest.hookimpl(wrapper=True)
def pytest_xdist_auto_num_workers(config):
    """One process more than there are cores, since the tests with a server spend much of their time waiting."""
    return (yield) + (config.getoption("markexpr") != "quick")


def pytest_collection(session):
    """Only now, so that the process that hands out the tests need not import the product."""
    session.config.pluginmanager.import_plugin("tests.fixtures")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("exhaustive"):
        further = [item for item in items if item.get_closest_marker("exhaustive")]
        config.hook.pytest_deselected(items=further)
        items[:] = [item for item in items if not item.get_closest_marker("exhaustive")]
    for item in items:
        if not SLOW_FIXTURES & set(item.fixturenames) and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.quick)
    # These take longest, so they start first. Standing together, they go to one process and share its server.
    items.sort(key=lambda item: "prefect_api" not in item.fixturenames)


def pytest_collection_finish():
    gc.freeze()  # what has been imported stays, and need not be searched for cycles
