"""The manual's examples run, and its tables are complete."""

import importlib
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import estimation
import panelalign
from estimation import Flag
from flows.cli.parser import build_parser
from schemas.config.methodology import Survey, Variable
from schemas.config.settings import Confidentiality, Settings
from tests.office import assert_same_figures, figure

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def set_up_the_tiny_survey(office):
    for name, text in zip(("frame.csv", "responses.csv"), blocks("getting-started.md", "csv"), strict=True):
        (office.folder / name).write_text(text)
    office.config.write_text(blocks("getting-started.md", "toml")[0])


def test_getting_started(office, monkeypatch):
    set_up_the_tiny_survey(office)
    monkeypatch.chdir(office.folder)
    told = [office(*line.split("#")[0].split()[1:]) for line in blocks("getting-started.md", "sh")[1].splitlines()]
    assert "Published vintage 1 for 2024-02" in told[2]
    notebook = {}
    with pytest.warns(panelalign.AttentionWarning, match="influential"):
        exec(blocks("getting-started.md", "python")[0], notebook)
    assert_same_figures(notebook["figures"], office.table("export"))


def test_the_figure_that_the_architecture_follows_is_the_one_that_is_published(office):
    set_up_the_tiny_survey(office)
    office("run"), office("explain", "47.11", "-o", office.folder)
    theta0 = pd.read_csv(office.folder / "value-retail-small-theta0.csv")["estimate"]
    january, february = (figure(office.export(), "47.11", period)["estimate"] for period in ("2024-01", "2024-02"))
    with closing(sqlite3.connect(office.folder / "panelalign.db")) as store:
        ((growth, std_error),) = store.execute(blocks("architecture.md", "sql")[0])
    text = " ".join((DOCS / "architecture.md").read_text(encoding="utf-8").split())
    for claim in (
        f"{theta0[0]:.2f} in January and {theta0[1]:.2f} in February",
        f"answered twice, {theta0[5]:.2f}",
        f"January's mean becomes {(january - 410) / 6:.2f}",
        f"{january:.1f} for January and {february:.1f} for February",
        f"{growth:.4f} with a standard error of {std_error:.4f}",
    ):
        assert claim in text


def test_the_code_that_the_manual_points_to_is_there():
    text = " ".join(" ".join(page.read_text(encoding="utf-8").split()) for page in DOCS.glob("*.md"))
    mentions = re.findall(r"(?:`(\w+)` in )?`((?:estimation|schemas|sql|tasks|flows|tests|deploy)/[\w./]*)`", text)
    assert len(mentions) > 30
    for name, path in mentions:
        assert (ROOT / path).exists(), path
        if name:
            module = importlib.import_module(path.removesuffix(".py").strip("/").replace("/", "."))
            assert hasattr(module, name), (name, path)


@pytest.mark.parametrize("page", ["python.md", "method.md", "restrictions.md", "formulas.md"])
def test_the_python_examples_run(page, capsys):
    for block in blocks(page, "python"):
        exec(block, {})
    assert capsys.readouterr().out


def test_every_flag_setting_and_command_is_documented():
    named = {"surveys": Survey, "variables": Variable, "confidentiality": Confidentiality}
    sections = [named.get(name, field.annotation) for name, field in Settings.model_fields.items() if name != "ratios"]
    commands = re.findall(r"^    (\w+) ", build_parser().format_help(), re.MULTILINE)
    assert "export" in commands
    for page, names in {
        "data.md": [flag.name.lower() for flag in Flag],
        "configuration.md": [name for section in sections for name in section.known_keys()],
        "commands.md": commands,
        "python.md": [*panelalign.__all__, *estimation.__all__],
    }.items():
        text = (DOCS / page).read_text(encoding="utf-8")
        assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_every_link_leads_to_a_page_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    pages = [ROOT / "README.md", *DOCS.glob("*.md")]
    links = [(page, *link) for page in pages for link in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text())]
    assert len(links) > 100
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), (page.name, name)
        assert not anchor or anchor in anchors(target), (page.name, name, anchor)
