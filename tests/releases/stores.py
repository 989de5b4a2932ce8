"""Saving a whole database to one file, and opening it again."""

import lzma
import subprocess
from pathlib import Path

from tests.database_servers import postgresql_program

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
STORE_FILES = {"sqlite": "sqlite.db.xz", "postgresql": "postgresql.sql.xz"}


def save_store(office, release):
    if office.engine.name == "sqlite":
        content = Path(office.engine.url.database).read_bytes()
    else:
        content = _postgresql_tool(office, "pg_dump", "--no-owner", "--no-privileges")
    (release / STORE_FILES[office.engine.name]).write_bytes(lzma.compress(content))


def restore_store(office, release):
    content = lzma.decompress((release / STORE_FILES[office.engine.name]).read_bytes())
    if office.engine.name == "sqlite":
        Path(office.engine.url.database).write_bytes(content)
    else:
        _postgresql_tool(office, "psql", "--no-psqlrc", "--set", "ON_ERROR_STOP=1", given=content)
    office.configure((release / "settings.toml").read_text(encoding="utf-8"))


def _postgresql_tool(office, name, *options, given=None):
    url = office.engine.url.set(drivername="postgresql").render_as_string(hide_password=False)
    command = [postgresql_program(name), *options, "--dbname", url.replace("%2F", "/")]
    return subprocess.run(command, input=given, check=True, stdout=subprocess.PIPE).stdout


def view_as_text(office):
    rows = office.sql("SELECT * FROM aligned_series")
    return rows.sort_values(["domain", "variable", "measure", "period", "base_period"]).to_csv(index=False)
