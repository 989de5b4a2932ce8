"""The manual's examples run, and its tables are complete."""

import re
from pathlib import Path

import pytest

from estimation import Flag
from flows.cli.parser import build_parser
from schemas.settings import Settings, Survey

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_getting_started(office):
    for name, text in zip(("frame.csv", "responses.csv"), blocks("getting-started.md", "csv"), strict=True):
        (office.folder / name).write_text(text)
    office.config.write_text(blocks("getting-started.md", "toml")[0])
    told = [office(*line.split("#")[0].split()[1:]) for line in blocks("getting-started.md", "sh")[1].splitlines()]
    assert "Published vintage 1 for 2024-02" in told[1]


@pytest.mark.parametrize("page", ["getting-started.md", "restrictions.md", "formulas.md"])
def test_the_python_examples_run(page, capsys):
    for block in blocks(page, "python"):
        exec(block, {})
    assert capsys.readouterr().out


def test_every_flag_setting_and_command_is_documented():
    sections = [Survey, *(field.annotation for name, field in Settings.model_fields.items() if name != "surveys")]
    commands = re.findall(r"^    (\w+) ", build_parser().format_help(), re.MULTILINE)
    assert "export" in commands
    for page, names in {
        "data.md": [flag.name.lower() for flag in Flag],
        "configuration.md": [name for section in sections for name in section.model_fields],
        "commands.md": commands,
    }.items():
        text = (DOCS / page).read_text(encoding="utf-8")
        assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []
