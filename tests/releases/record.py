"""Record this version for the tests of all later ones: python3 dev python -m tests.releases.record.

It writes a folder named after the version, with the public interface, a simulated store for each database, and what
the commands said about each store. A folder that exists is never written again.
"""

import json
import lzma
import os
import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from flows.server.connecting import free_port, started_server, using_api
from tests.database_servers import postgresql_server
from tests.office import Office, simulated_survey
from tests.releases.interface import describe_interface
from tests.releases.stores import save_store, view_as_text

SETTINGS = """[validation]
max_rejected_share = 0.01

[release]
max_revision = 0.2

[variables.value]
breakdowns = ["region"]

[confidentiality]
min_units = 3
"""


def regions_of(frame, responses):
    """The island has one business, and so is confidential."""
    islander = responses.dropna()["unit_id"].value_counts().sort_index().idxmax()
    regions = frame["unit_id"].str[-1].isin(list("01234")).map({True: "north", False: "south"})
    return regions.mask(frame["unit_id"] == islander, "island")


def live_through_seven_vintages(office):
    """Each kind of vintage, in each state. The responses for 2024-05 and 2024-06 are left for a later version."""

    def correct(domain, period, value):
        answered = f"period = '{period}' AND value IS NOT NULL"
        unit = f"(SELECT MIN(unit_id) FROM responses WHERE {answered} AND unit_id LIKE '{domain}-%')"
        assert office.sql(f"UPDATE responses SET value = {value} WHERE {answered} AND unit_id = {unit}") == 1

    office.configure(SETTINGS)
    frame, responses = simulated_survey(("A", "B", "C"))
    office.load(
        frame=frame.assign(region=regions_of(frame, responses)),
        responses=responses,
        domains=pd.DataFrame({"domain": ["A", "B"], "parent": "AB"}),
        benchmarks=pd.DataFrame({"domain": ["A"], "period": "2023", "value": 2.1e5}),
    )
    office.sql("INSERT INTO responses VALUES ('not in the frame', '2024-03', 12.5)")
    office("run", "--period", "2024-03")
    office("run", "--period", "2024-04")
    correct("B", "2024-04", "value + 10")
    office("revise")
    correct("C", "2024-04", "value * 1000")
    assert "Vintage 4 for 2024-04 is held" in office("revise")
    correct("C", "2024-04", "value / 2")
    assert "Vintage 5 for 2024-04 is held" in office("revise")
    office("release", 5, "--by", "the head of unit")
    correct("B", "2023-12", "value + 25")
    assert "Published vintage 6" in office("revise", "--reopen", "2023-12")
    correct("C", "2024-04", "value / 500")
    assert "Vintage 7 for 2024-04 is held" in office("revise")


def ask_everything(office):
    commands = ["vintages", "export"]
    for number in range(1, 8):
        commands += [f"export --estimator all --vintage {number}", f"findings --vintage {number}"]
    commands += ["diff 2 3", "diff 5 6", "export --breakdown region", "export --breakdown region --public --vintage 6"]
    return {command: office(*command.split()) for command in commands} | {"view": view_as_text(office)}


def record(release, scratch):
    release.mkdir()
    (release / "interface.json").write_text(json.dumps(describe_interface(), indent=1) + "\n")
    (release / "settings.toml").write_text(SETTINGS)
    answers = {}
    with postgresql_server() as postgresql:
        urls = {"sqlite": None, "postgresql": postgresql.url.render_as_string()}
        for database, url in urls.items():
            office = Office(scratch / database, url)
            live_through_seven_vintages(office)
            answers[database] = ask_everything(office)
            save_store(office, release)
    (release / "answers.json.xz").write_bytes(lzma.compress(json.dumps(answers).encode()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PREFECT_HOME"] = f"{folder}/prefect"
        with started_server("127.0.0.1", free_port(), temporary=True, login=None) as api, using_api(api):
            record(Path(__file__).parent / version("panelalign"), Path(folder))
