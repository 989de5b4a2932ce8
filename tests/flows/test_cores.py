"""Helpers on other cores save time, and change nothing else."""

import os
import subprocess
import sys
import time
from contextlib import closing

import pandas as pd
import psutil
import pytest

from schemas.config.settings import load_project
from schemas.errors import RefusalError
from sql.store import locks
from sql.store.opening import Store
from tasks import reading_ahead
from tasks.runtime import cores
from tasks.runtime.cores import Cores, Helper
from tests.office import wait_for


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(cores, "WORTHWHILE_SECONDS", 0)


def meeting_a_helper(flag, in_the_helper):
    """Work whose second batch waits until a helper has taken one."""
    parent = os.getpid()

    def work(batch):
        if os.getpid() != parent:
            flag.touch()
            in_the_helper()
        while batch == 1 and not flag.exists():
            time.sleep(0.01)
        if batch == "bad":
            raise RefusalError("summary", "details")
        return batch, os.getpid()

    work.__module__ = "os"
    return work


def test_batches_are_shared_and_come_back_in_order(eager, tmp_path):
    with Cores(2) as machine:
        batches, processes = zip(*machine.map(meeting_a_helper(tmp_path / "flag", print), range(4)), strict=True)
    assert batches == (0, 1, 2, 3)
    assert processes[0] == os.getpid() != processes[-1]
    assert not psutil.pid_exists(processes[-1])


def test_the_batch_of_a_helper_that_dies_is_done_again(eager, tmp_path):
    with Cores(2) as machine:
        done = list(machine.map(meeting_a_helper(tmp_path / "flag", lambda: os._exit(1)), range(4)))
    assert done == [(batch, os.getpid()) for batch in range(4)]


def test_an_error_in_a_helper_arrives_whole(eager, tmp_path):
    with Cores(2) as machine, pytest.raises(RefusalError) as caught:
        list(machine.map(meeting_a_helper(tmp_path / "flag", print), [0, 1, "bad"]))
    assert caught.value.details == "details"


def test_one_core_starts_no_helper(eager, monkeypatch):
    monkeypatch.setattr(cores, "Helper", None)
    with Cores(1) as machine:
        assert list(machine.map(abs, [-1, -2, -3])) == [1, 2, 3]


@pytest.mark.slow
def test_a_helper_gives_the_same_figures_to_the_last_digit(quick_office, monkeypatch):
    quick_office.load_simulated("ABC", 6)
    paths = [quick_office.folder / f"{name}.parquet" for name in ("alone", "helped")]
    quick_office("run", "--dry-run", "-o", paths[0])
    with closing(Helper()) as helper:
        monkeypatch.setattr(
            Cores, "map", lambda _, work, batches: [helper.submit(work, one).result() for one in batches]
        )
        quick_office("run", "--dry-run", "-o", paths[1])
    pd.testing.assert_frame_equal(*map(pd.read_parquet, paths), check_exact=True)


@pytest.fixture
def project(quick_office, monkeypatch):
    """One that has been run, and reads ahead although it is small and Prefect is imported already."""
    quick_office.load_simulated("A", 4)
    quick_office.configure("[cluster]\ncores = 2")
    quick_office("run")
    monkeypatch.setattr(reading_ahead, "_is_worthwhile", lambda _: True)
    return load_project(quick_office.config)


@pytest.mark.slow
def test_extracts_that_were_read_ahead_are_used_unless_another_run_has_published(quick_office, project, monkeypatch):
    late = "UPDATE responses SET value = 1.01 * value WHERE period = '2023-04'"

    def revise():
        from flows.production import revision

        return revision(str(project.path)).state

    with reading_ahead.reading_ahead(project, revise=True):
        reading_ahead.wait_for_the_reading()
        quick_office.sql(late)
        assert revise() == "unchanged"
    with reading_ahead.reading_ahead(project, revise=True):
        reading_ahead.wait_for_the_reading()
        quick_office.sql(late)
        with monkeypatch.context() as elsewhere:
            elsewhere.setattr("tasks.pipeline.extracts_for", lambda _: None)
            assert revise() == "published"
        assert revise() == "unchanged"


@pytest.mark.slow
def test_a_run_that_has_waited_for_the_store_reads_the_extracts_anew(quick_office, project, monkeypatch):
    from flows.production import revision

    other_run = Store.for_writing(project)

    def correct_meanwhile(message):
        if message == locks.WAITING:
            quick_office.sql("UPDATE responses SET value = 1.01 * value WHERE period = '2023-04'")
            other_run.close()

    monkeypatch.setattr(locks.log, "info", correct_meanwhile)
    with reading_ahead.reading_ahead(project, revise=True):
        assert revision(str(project.path)).state == "published"


def test_a_busy_helper_ends_with_a_parent_that_is_killed(tmp_path):
    flag = tmp_path / "flag"
    job = f"import time; open({str(flag)!r}, 'w'); time.sleep(600)"
    program = f"from tasks.runtime.cores import Helper; Helper().submit(exec, {job!r}).result()"
    with subprocess.Popen([sys.executable, "-c", program]) as parent:
        wait_for(flag.exists, pause=0.02)
        (helper,) = psutil.Process(parent.pid).children()
        parent.kill()
    assert wait_for(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE, seconds=60)
