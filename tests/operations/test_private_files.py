"""What holds unit-level data is closed to the machine's other users, whatever the umask."""

import os
import stat

import pytest


@pytest.fixture(autouse=True)
def lax_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_new_store_snapshot_and_findings_file_are_their_owners_alone(quick_office):
    office, folder = quick_office, quick_office.folder
    office.load_simulated("A", 3)
    office.configure('[store]\nurl = "sqlite:///results.db"')
    office("run"), office("snapshot", folder / "audit"), office("check", "--findings", folder / "findings.csv")
    written = [folder / "results.db", folder / "findings.csv", *(folder / "audit").iterdir()]
    assert [mode(path) for path in written] == [0o600] * 5
    assert mode(folder / "audit") == 0o700


def test_what_an_office_has_opened_to_its_group_stays_so(quick_office):
    office, folder = quick_office, quick_office.folder
    office.load_simulated("A", 3)
    (folder / "survey.db").chmod(0o664)
    (folder / "findings.csv").touch(0o664)
    office("run"), office("check", "--findings", folder / "findings.csv")
    assert (mode(folder / "survey.db"), mode(folder / "findings.csv")) == (0o664, 0o660)
