"""The text of a configuration for the tables that were found, and what its reader must check."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from schemas.columns import TABLES
from schemas.config.source import matching_files
from schemas.errors import RefusalError
from tasks.proposing.tables import FoundTable, frequencies_of, tables_in

# The columns that each table needs, and those that it may have.
NEEDED = {
    "responses": ["unit_id", "period"],
    "frame": ["unit_id", "domain", "stratum", "first_period", "last_period"],
    "domains": ["domain", "parent"],
    "benchmarks": ["domain", "period", "value"],
}
OPTIONAL = {
    "responses": ["survey", "value", "variable", "received_at", "imputed", "outlier_weight", "surprise"],
    "frame": ["survey"],
    "domains": [],
    "benchmarks": ["variable", "std_error", "received_at"],
}


@dataclass
class Proposal:
    """The lines of a proposed configuration, and what to tell of them."""

    source: list[str] = field(default_factory=list)  # the lines of [source]
    columns: list[str] = field(default_factory=list)  # the sections that map columns
    surveys: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was guessed; they name headers, and no cell
    gaps: list[str] = field(default_factory=list)  # what could not be


def propose(paths: Sequence[Path], folder: Path) -> Proposal:
    """Guess a configuration from these files, for a project in the `folder`."""
    found = [table for path in dict.fromkeys(paths) for table in tables_in(path, folder)]
    by_role = _by_role(found)
    if "responses" not in by_role:
        raise RefusalError(
            "none of these tables looks like responses, with a unit, a period and a value; name that file too, or "
            "write the configuration by hand from `panelalign init`"
        )
    proposal = Proposal()
    databases = sorted({table.database for tables in by_role.values() for table in tables if table.database})
    if len(databases) > 1:
        raise RefusalError(f"a project reads one database, and {' and '.join(databases)} both hold tables; name one")
    proposal.source += [f"url = {_quoted(f'sqlite:///{name}')}" for name in databases]
    proposal.notes += [
        f"{table.name} looks like none of the tables, and is left out" for table in found if not table.roles
    ]
    for role, tables in by_role.items():
        name = _one_name(role, tables, folder)
        proposal.source.append(f"{role} = {_quoted(name)}")
        proposal.notes.append(f"{name} holds the {role}")
        _map_columns(proposal, role, tables[0], has_frame="frame" in by_role)
    _name_surveys(proposal, by_role["responses"], _name_variables(proposal, by_role["responses"][0]))
    return proposal


def filled_in(template: str, proposal: Proposal) -> str:
    """The template with the proposal's lines. It keeps its comments, which explain every other setting."""
    lines = template.splitlines()
    url, store, survey = (
        next(number for number, line in enumerate(lines) if line.startswith(start))
        for start in ("url =", "[store]", "[surveys.")
    )
    kept = [*lines[:url], *proposal.source, f"# {lines[url]}", *lines[url + 1 : store], *proposal.columns]
    return "\n".join([*kept, *lines[store:survey], *proposal.surveys, *lines[survey + 2 :]]) + "\n"


def _by_role(found: list[FoundTable]) -> dict[str, list[FoundTable]]:
    """The tables by role. One that may be the responses or the frame is the frame if another is only the former."""
    has_responses = any(table.roles == ["responses"] for table in found)
    chosen = [(table.roles[-1 if has_responses else 0], table) for table in found if table.roles]
    return {role: own for role in TABLES if (own := [table for its_role, table in chosen if its_role == role])}


def _one_name(role: str, tables: list[FoundTable], folder: Path) -> str:
    """The name under [source] of these tables. Several files become a glob, if one matches them and no others."""
    names = sorted(table.name for table in tables)
    if len(names) == 1:
        return names[0]
    start = _common_start(names).rstrip("0123456789-_")
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1].lstrip("0123456789")
    start = start or "[0-9]"  # or any output with that ending would be read too
    pattern, files = f"{start}*{end}", sorted({name.partition("#")[0] for name in names})
    same_columns = all(table.candidates == tables[0].candidates and not table.database for table in tables)
    if not same_columns or matching_files(folder, pattern) != files:
        raise RefusalError(
            f"{names[0]} and {names[1]} both look like the {role}, and cannot be read as one; "
            "name only one of them, or write the configuration by hand from `panelalign init`"
        )
    return pattern


def _common_start(texts: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in shared)


def _needed_columns(role: str, table: FoundTable, has_frame: bool) -> list[str]:
    """The columns that this table cannot do without."""
    found, needed = table.candidates, NEEDED[role]
    if role == "frame" and "period" in found and "first_period" not in found:
        needed = ["unit_id", "domain", "stratum", "period"]
    if role == "responses" and not has_frame:
        sizes = [name for name in ("population_size", "design_weight") if name in found] or ["population_size"]
        needed = [*needed, "domain", "stratum", *sizes]
    if role != "frame" and table.period_columns:
        needed = [name for name in needed if name not in ("period", "value")]
    return needed


def _map_columns(proposal: Proposal, role: str, table: FoundTable, has_frame: bool) -> None:
    """Add the section that maps the table's headers to our columns, with a gap for each that is in doubt."""
    needed = _needed_columns(role, table, has_frame)
    lines = []
    for name in [*needed, *OPTIONAL[role]]:
        headers = table.candidates.get(name, [])
        if len(headers) == 1 and headers[0].casefold() != name:
            lines.append(f"{name} = {_quoted(headers[0])}")
            proposal.notes.append(f"  its column {_quoted(headers[0])} is taken for {name}")
        elif len(headers) > 1 or (not headers and name in needed):
            choice = f": one of {_listed(headers)}" if headers else ""
            # No table has this header, so that the project is refused until it is filled in.
            lines.append(f'{name} = "to do: {name}"  # give its header{choice}')
            proposal.gaps.append(f"under [source.columns.{role}], name the column that holds {name}{choice}")
    proposal.columns += [f"[source.columns.{role}]", *lines, ""] if lines else []
    if role == "frame" and (others := [*table.others, *table.period_columns]):
        proposal.notes.append(f"  it also has {_listed(others)}, which may serve as `auxiliary` or `breakdowns`")
    # In responses, a start and an end are as often those of the period that is reported on.
    for name in ("first_period", "last_period") if role == "responses" and not has_frame else ():
        if (headers := table.candidates.get(name, [])) and headers[0].casefold() != name:
            proposal.notes.append(
                f"  {_listed(headers)} is not read; if it is the unit's {name} in the population, map it"
            )


def _name_variables(proposal: Proposal, responses: FoundTable) -> dict[str, str]:
    """Add the variables, and return the columns that may come as one for each period."""
    if responses.period_columns:
        names = list(dict.fromkeys(responses.period_columns.values()))
    elif "value" in responses.candidates:
        names = ["value"]
    else:
        names = [header for header in responses.others if responses.holds_numbers(header)]
    if not names or ("variable" in responses.candidates and names != ["value"]):
        proposal.gaps.append("under [source.columns.responses], name the column that holds value")
    elif names != ["value"]:
        proposal.source.append(f"variables = [{_listed(names)}]")
        proposal.notes.append(f"The variables are {_listed(names)}; remove any that is no amount")
    if unread := [header for header in responses.others if header not in names]:
        proposal.notes.append(f"The responses also have {_listed(unread)}, which is not read")
    return {name: name for name in names} if responses.period_columns else {}


def _name_surveys(proposal: Proposal, responses: list[FoundTable], values: dict[str, str]) -> None:
    for name, frequency in frequencies_of(responses, values).items():
        setting = f'frequency = "{frequency}"' if frequency else '# frequency = ""'
        proposal.surveys += [f"[surveys.{_quoted(name)}]", f"{setting}  # monthly, quarterly, semesterly or annual"]
        if frequency:
            proposal.notes.append(f"Survey {_quoted(name)} is {frequency}")
        else:
            proposal.gaps.append(f"under [surveys.{_quoted(name)}], give the frequency, which its periods do not tell")


def _quoted(text: str) -> str:
    """The text as a TOML string, which a JSON string is."""
    return json.dumps(text, ensure_ascii=False)


def _listed(names: list[str]) -> str:
    return ", ".join(map(_quoted, names))
