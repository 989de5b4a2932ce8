"""The worked year's commands run, and print what its page quotes."""

import io
import re
import runpy
import shlex
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from flows.cli import main
from tests.plain_flows import without_prefect
from tests.test_docs import blocks

PAGE = "worked-year.md"


def shell(command, given=""):
    return subprocess.run(command, shell=True, input=given, capture_output=True, text=True, check=True).stdout


def type_in(command):
    """The exit code, and all that the terminal shows. Python stays in this process, to save its imports."""
    first, _, pipe = command.partition(" | ")
    program, *arguments = shlex.split(first)
    if program == "python":
        with patch("sys.argv", arguments):
            runpy.run_path(arguments[0])
        return 0, ""
    if program != "panelalign":
        return 0, shell(command)
    output = io.StringIO()
    with redirect_stdout(output), redirect_stderr(io.StringIO() if pipe else output):
        code = main(arguments)
    return code, shell(pipe, output.getvalue()) if pipe else output.getvalue()


def without_the_last_digits(shown):
    """They differ between processors."""
    return re.sub(r"\d+\.\d{9,}", lambda number: str(round(float(number[0]), 8)), shown)


def pattern_of(quoted):
    """An ellipsis stands for any text within a line, and a long line may be broken between words."""
    words = (re.escape(word).replace("…", ".*?") for word in quoted.split())
    return re.compile(rf"(?<!\S){' +'.join(words)}(?!\S)")


@pytest.mark.slow
def test_the_worked_year(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, language in (("simulate.py", "python"), ("panelalign.toml", "toml")):
        (text,) = blocks(PAGE, language)
        (tmp_path / name).write_text(text, encoding="utf-8")
    steps = re.split(r"^\$ ", "".join(blocks(PAGE, "console")), flags=re.MULTILINE)[1:]
    assert steps
    with without_prefect():
        for command, *quotes in map(str.splitlines, steps):
            code, shown = type_in(command)
            assert code == any(quoted.startswith("error:") for quoted in quotes), f"$ {command}\n{shown}"
            shown, position = without_the_last_digits(shown), 0
            for quoted in quotes:
                found = pattern_of(quoted).search(shown, position)
                assert found, f"$ {command}\ndoes not print\n{quoted}\nbut\n{shown}"
                position = found.end()
