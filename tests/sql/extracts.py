"""What the source hands to validation."""

from estimation import Period
from schemas.config.settings import load_project
from tasks.ingest.extracts import read_extracts
from tasks.run.window import ExtractRange


def cells_read(office, since=None):
    """By table and column, a list of cells."""
    wanted = ExtractRange(Period.parse(since).start) if since else ExtractRange()
    tables = read_extracts(load_project(office.config), wanted).tables
    return {
        name: {column: c if isinstance(c, list) else c.to_pylist() for column, c in table.parts[0].columns.items()}
        for name, table in tables.items()
    }


def sizes_read(office, since=None):
    return {name: len(next(iter(columns.values()))) for name, columns in cells_read(office, since).items()}
