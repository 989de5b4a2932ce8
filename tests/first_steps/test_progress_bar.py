"""A terminal gets a bar, and a log gets lines."""

import os
import pty
from contextlib import suppress


def test_a_terminal_gets_a_bar_in_the_place_of_routine_lines_and_still_its_warnings(office, monkeypatch):
    office.load_simulated(months=3)
    office.sql("UPDATE responses SET value = 1000 * value WHERE rowid = (SELECT MAX(rowid) FROM responses WHERE value)")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    screen, terminal = pty.openpty()
    process = office.start("run", stderr=terminal)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as file, suppress(OSError):  # noqa: PTH123 (a descriptor)
        while chunk := file.read(4096):
            shown += chunk
    assert process.communicate()[0].startswith("Published vintage 1")
    assert "━" in shown.decode()
    assert b"Estimating 2023-03" in shown
    assert b"warning: responses, thousandfold" in shown
    assert b"Finished batch" not in shown

    office.sql("UPDATE responses SET value = value + 1")
    _, _, logged = office.attempt("revise")
    assert "Finished batch 2 of 2\n" in logged
    assert "\x1b" not in logged
