"""A small source is not worth a second process that reads ahead."""

import pytest

from schemas.config.settings import load_project
from tasks.reading_ahead import SMALL_SOURCE_BYTES, is_known_to_be_small


@pytest.mark.parametrize(
    ("source", "is_small"),
    [
        ('url = "sqlite:///half-1.db"', True),
        ('url = "sqlite:///half-1.db"\nframe = "half-1.csv"', False),
        ('url = "sqlite:///absent.db"', False),
        ('url = "duckdb:///half-1.db"', False),
        ('responses = "half-1.csv"', True),
        ('responses = "half-*.csv"', False),
    ],
)
def test_a_source_is_small_if_all_its_files_together_are(tmp_path, source, is_small):
    for name in ("half-1.db", "half-1.csv", "half-2.csv"):
        (tmp_path / name).write_bytes(bytes(SMALL_SOURCE_BYTES // 2))
    config = tmp_path / "panelalign.toml"
    config.write_text(f'[source]\n{source}\n[surveys.retail]\nfrequency = "monthly"')
    assert is_known_to_be_small(load_project(config)) == is_small
