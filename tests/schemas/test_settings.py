import re
import tomllib

import pytest

from flows.cli.starting import TEMPLATE
from schemas.config.settings import load_project
from schemas.errors import RefusalError
from sql.connection import source_url, store_url
from tests.office import MONTHLY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[estimation]\nwindow_month = 13", "did you mean 'window_months'"),
        ("[revisions]", "did you mean 'revision'"),
        ('estimator = "ration"', "did you mean 'ratio'"),
        ('estimator = "ratio"', "exactly one auxiliary"),
        ("links = [0]", "links.0"),
        ("[estimation]\nwindow_months = 2500", "less than or equal to 120"),
        ("[estimation]\niterate = true", "pooled links are linear"),
        ('[schedule]\ntimezone = "Mars/Olympus"', "unknown time zone"),
        ('[variables.a]\nparts = ["b"]', "has one part"),
        ('[variables.a]\nparts = ["b", "c"]\n[variables.d]\nparts = ["b", "e"]', "'b' is named as a part 2 times"),
        ('[variables.a]\nparts = ["b", "c"]\n[variables.b]\nparts = ["a", "d"]', "among its own parts"),
        ('[variables.a]\nparts = ["b", "c"]\n[variables.b]\nkind = "average"', "another kind than its whole"),
        ('[ratios]\nshare = ["a"]', "ratios.share"),
        ('[ratios]\nshare = ["a", "b"]\nodd = ["share", "b"]', "neither can be a ratio"),
        ("[confidentiality]\nmax_share = 80", "less than or equal to 1"),
        ("[store", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(offline_office, text, message):
    offline_office.configure(text)
    assert message in offline_office.refusal("check")


def test_urls_are_relative_to_the_file_and_the_environment_overrides_them(tmp_path, monkeypatch):
    path = tmp_path / "other.toml"
    path.write_text(f'[source]\nurl = "sqlite:///data/s.db"\n{MONTHLY}', encoding="utf-16")
    assert store_url(load_project(path)).database == str(tmp_path / "data/s.db")
    monkeypatch.setenv("PANELALIGN_SOURCE_URL", "postgresql://u:secret@db/one")
    monkeypatch.setenv("PANELALIGN_STORE_URL", "postgresql://u:secret@db/two")
    project = load_project(path)
    assert (source_url(project).database, store_url(project).database) == ("one", "two")
    assert "secret" not in repr(project)
    monkeypatch.setenv("PANELALIGN_SOURCE_URL", "postgresql://u:sec@ret@db/one")
    with pytest.raises(RefusalError, match="%40"):
        source_url(load_project(path))


def test_init_writes_a_configuration_whose_every_comment_is_a_valid_setting(offline_office, tmp_path):
    offline_office("init", tmp_path / "new")
    path = tmp_path / "new" / TEMPLATE.name
    assert "exists already" in offline_office.refusal("init", path.parent)
    path.write_text(re.sub(r"^# (?=\w+ = |\[)", "", path.read_text(), flags=re.MULTILINE))
    written, settings = tomllib.loads(path.read_text()), load_project(path).settings
    for name in written.keys() - {"surveys", "variables", "ratios"}:
        assert written[name].keys() == set(getattr(settings, name).known_keys()) - {"bias_correction"}


def test_parts_at_any_depth_take_the_kind_and_the_unit_of_their_whole(offline_office):
    offline_office.configure(
        '[variables.day]\nparts = ["early", "late"]\n[variables.sales]\nunit = "euros"\n'
        '[variables.staff]\nkind = "average"\nunit = "persons"\nparts = ["night", "day"]\n'
        '[ratios]\nyield = ["sales", "late"]\nshare = ["late", "staff"]'
    )
    settings = load_project(offline_office.config).settings
    assert settings.parts == {"staff": ["day", "night"], "day": ["early", "late"]}
    assert settings.kind_of("late") == "average"
    assert (settings.unit_of("yield"), settings.unit_of("share")) == ("euros per persons", "fraction")
