"""What programs can rely on, as text. Each part lists what it offers, and what it requires of its caller."""

import argparse
import enum
import inspect
import re
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import sqlalchemy as sa
from prefect import Flow
from pydantic import BaseModel

import estimation
import panelalign
from flows import production, study
from flows.cli.parser import build_parser
from schemas.config.settings import Settings, load_project
from schemas.config.study import Study
from sql.store.opening import Store
from tests.office import Office


def describe_interface():
    parts = {}
    for package in (panelalign, estimation):
        for name in package.__all__:
            parts |= describe_value(f"{package.__name__}.{name}", getattr(package, name))
    for module in (production, study):
        for name, flow in inspect.getmembers(module, lambda value: isinstance(value, Flow)):
            parts |= describe_function(f"{module.__name__}.{name}", flow.fn, [f"is the flow {flow.name}"])
    outcome = inspect.signature(production.production.fn).return_annotation
    parts["the outcome of a run"] = part(f"attribute {name}" for name in outcome.__dataclass_fields__)
    parts |= describe_command("panelalign", build_parser())
    parts |= describe_section("configuration", Settings) | describe_section("design", Study)
    for view in ("aligned_series", "aligned_breakdowns"):
        parts[f"view {view}"] = part(f"column {place}: {name}" for place, name in enumerate(_view_columns(view)))
    return parts


def broken_promises(released, today):
    """A part may come to offer more and to require less, and never the reverse."""
    broken = [f"{name} is gone" for name in released if name not in today]
    for name in released.keys() & today.keys():
        was, now = released[name], today[name]
        broken += [f"{name} no longer offers: {offer}" for offer in was["offers"] if offer not in now["offers"]]
        broken += [f"{name} now requires: {need}" for need in now["requires"] if need not in was["requires"]]
    return sorted(broken)


def part(offers=(), requires=()):
    return {"offers": list(offers), "requires": list(requires)}


def describe_value(name, value):
    if inspect.isfunction(value):
        return describe_function(name, value)
    if not inspect.isclass(value):
        return {name: part([f"is of class {type(value).__name__}"])}
    if issubclass(value, enum.Enum):
        return {name: part(f"{member.name} = {member.value}" for member in value)}
    public = [attribute for attribute in vars(value) if not attribute.startswith("_")]
    attributes = dict.fromkeys([*getattr(value, "__dataclass_fields__", ()), *public])
    offers = [f"attribute {attribute}" for attribute in attributes]
    offers += [f"is a {base.__name__}" for base in value.__mro__[1:-1] if base.__module__ == "builtins"]
    if issubclass(value, Exception) and "__init__" not in vars(value):
        return {name: part(offers)}
    parts = describe_function(name, value, offers)
    for attribute in public:
        if inspect.isroutine(method := getattr(value, attribute)) and callable(method):
            parts |= describe_function(f"{name}.{attribute}", method)
    return parts


def describe_function(name, function, other_offers=()):
    offers, requires = [], []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind != parameter.KEYWORD_ONLY:
            offers.append(f"argument {place}: {parameter.name}")
        if parameter.kind != parameter.POSITIONAL_ONLY:
            offers.append(f"keyword {parameter.name}")
        if parameter.default is parameter.empty:
            requires.append(parameter.name)
        else:
            offers.append(f"{parameter.name} defaults to {_stable_text(parameter.default)}")
    return {name: part([*offers, *other_offers], requires)}


def _stable_text(default):
    """Without the addresses and module paths in a function's or an estimator's repr."""
    return default.name if isinstance(default, estimation.Estimator) else re.sub(r"<function .*", "?", repr(default))


def describe_command(name, parser):
    parts, offers, requires = {}, [], []
    positional = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                parts |= describe_command(f"{name} {command}", own)
            continue
        for label in action.option_strings or [f"argument {positional.index(action)}"]:
            offers.append(f"{label} takes {'no' if action.nargs == 0 else 'a'} value")
            offers += [f"{label} may be {choice}" for choice in action.choices or ()]
            if isinstance(action, argparse._AppendAction):
                offers.append(f"{label} may be repeated")
            if action.default not in (None, False, argparse.SUPPRESS):
                offers.append(f"{label} defaults to {action.default}")
            if action.required and action.nargs != "*":  # argparse calls an empty list required
                requires.append(label)
    return {name: part(offers, requires)} | parts


def describe_section(name, section):
    parts, offers, requires = {}, [], []
    for key, field in section.model_fields.items():
        offers.append(f"key {key}")
        for kind in _kinds_within(field.annotation):
            if get_origin(kind) is Literal:
                offers += [f"{key} may be {choice}" for choice in get_args(kind)]
            elif inspect.isclass(kind) and issubclass(kind, BaseModel):
                parts |= describe_section(f"{name}.{key}", kind)
        if field.is_required():
            requires.append(key)
        elif not isinstance(field.default, BaseModel):
            offers.append(f"{key} defaults to {field.default!r}")
    return {name: part(offers, requires)} | parts


def _kinds_within(annotation):
    return [annotation, *(kind for inner in get_args(annotation) for kind in _kinds_within(inner))]


def _view_columns(view):
    with tempfile.TemporaryDirectory() as folder:
        office = Office(Path(folder))
        office.sql("CREATE TABLE responses (unit_id TEXT)")
        Store.for_writing(load_project(office.config)).close()
        return [column["name"] for column in sa.inspect(office.engine).get_columns(view)]
