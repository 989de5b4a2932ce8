"""One small survey, and what panelalign understands of it once it has been saved in some form."""

import pandas as pd

from schemas.config.settings import load_project
from tasks.ingest.extracts import read_extracts
from tasks.run.window import ExtractRange
from tasks.validate.validation import validate
from tests.office import MONTHLY

PERIODS = ["2024-02", "2024-03", "2024-04"]
UNITS = [f"{number}" for number in range(101, 113)]
FRAME = pd.DataFrame(
    {"unit_id": UNITS, "domain": "56.21", "stratum": ["big"] * 2 + ["rest"] * 10, "first_period": "2020-01"}
).assign(last_period=None)
RESPONSES = pd.DataFrame(
    [
        (unit, period, 7 * number + 3 * month + 20.5)
        for month, period in enumerate(PERIODS)
        for number, unit in enumerate(UNITS)
        if number < 2 or month + 2 <= number < month + 6
    ],
    columns=["unit_id", "period", "value"],
)
ANSWERS = sorted(RESPONSES.itertuples(index=False, name=None))


def configure(office, source="", rest="", **named):
    """A table is given as a DataFrame, or as a name under [source]. The frame and the responses have defaults."""
    lines = []
    for table, given in ({"frame": FRAME, "responses": RESPONSES} | named).items():
        if isinstance(given, pd.DataFrame):
            given.to_csv(office.folder / f"{table}.csv", index=False)
        if given is not None:
            lines.append(f"{table} = '{given if isinstance(given, str) else f'{table}.csv'}'")
    office.config.write_text("\n".join(["[source]", *lines, source, MONTHLY, rest]), encoding="utf-8")
    return office


def validated(office):
    project = load_project(office.config)
    validation = validate(read_extracts(project, ExtractRange()), project.settings, ExtractRange())
    assert validation.refusal is None, validation.findings.describe()
    return validation


def answers(office):
    """As in ANSWERS."""
    rows = validated(office).tables["responses"].dropna(subset="value")
    periods = [f"{month // 12}-{month % 12 + 1:02}" for month in rows["month"]]
    return sorted(zip(rows["unit_id"], periods, rows["value"], strict=True))


def told(office):
    validation = validated(office)
    return "\n".join(map(str, validation.notices))
