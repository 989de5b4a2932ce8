"""The first promise: a program written against a release keeps working in every later one."""

import argparse
import json
from typing import Literal

import pytest
from pydantic import create_model

from tests.releases.interface import (
    broken_promises,
    describe_command,
    describe_function,
    describe_interface,
    describe_section,
)
from tests.releases.stores import RELEASES


def test_the_first_release_is_on_record():
    assert "0.1.0" in [release.name for release in RELEASES]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_all_that_a_release_offered_is_still_there(release):
    released = json.loads((release / "interface.json").read_text())
    assert broken_promises(released, describe_interface()) == []


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda panel, method=None, added=1: 0, None),
        (lambda panel=None, method=None: 0, None),
        (lambda panel: 0, "no longer offers: keyword method"),
        (lambda sample, method=None: 0, "no longer offers: keyword panel"),
        (lambda panel, added=1, method=None: 0, "no longer offers: argument 1: method"),
        (lambda panel, *, method=None: 0, "no longer offers: argument 1: method"),
        (lambda panel, method="pooled": 0, "no longer offers: method defaults to None"),
        (lambda panel, method=None, *, added: 0, "now requires: added"),
    ],
)
def test_a_function_may_grow_but_not_change(later, complaint):
    broken = broken_promises(describe_function("f", lambda panel, method=None: 0), describe_function("f", later))
    assert f"f {complaint}" in broken if complaint else not broken


def test_a_lost_command_choice_or_key_is_noticed():
    def command(name, choices):
        parser = argparse.ArgumentParser()
        parser.add_subparsers().add_parser(name).add_argument("--format", choices=choices)
        return describe_command("tool", parser)

    def section(**keys):
        return describe_section("file", create_model("Section", **{k: (v, ...) for k, v in keys.items()}))

    released = command("export", ["csv", "xlsx"])
    assert broken_promises(released, command("write", ["csv", "xlsx"])) == ["tool export is gone"]
    assert broken_promises(released, command("export", ["csv"])) == [
        "tool export no longer offers: --format may be xlsx"
    ]
    assert broken_promises(section(kind=Literal["a", "b"]), section(kind=Literal["a"], size=int)) == [
        "file no longer offers: kind may be b",
        "file now requires: size",
    ]
