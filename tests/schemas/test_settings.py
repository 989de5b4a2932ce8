import re
import tomllib

import pytest

from flows.cli.starting import TEMPLATE
from schemas.config_file import load_project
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
    for name in written.keys() - {"surveys", "variables"}:
        assert written[name].keys() == set(getattr(settings, name).known_keys()) - {"bias_correction"}
