"""Writes the reference of commands, keys and the API as Markdown, from the code's own words."""

import ast
import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import griffe
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import parallel_sch
from manual.examples import DOCS, ROOT
from parallel_sch.cli import program
from parallel_sch.study.keys import schema

_WIDTH = 100

_TOPICS = {
    "Studies": "load_study build_study Study",
    "Single waves": "solve Solution Simulation NoiseWindow peakon_heights",
    "Ensembles": "run sweep plan open_results merge Results",
    "Reports and figures": "report figures Figures movie",
    "Statistics": "mean_and_spread summarise Summary "
    "analysis.summary.StrengthSummary analysis.events.EventSummary analysis.summary.Spread",
    "Accuracy": "check Check estimate open_estimate Estimate estimation.planning.finding.Finding",
    "The paper": "paper convergence",
    "Errors and warnings": "InputError StoppedEarly InputWarning AccuracyWarning",
}
_BUILT_BY_USERS = {"Simulation"}
_INNER_TABLES: dict[str, Any] = {
    "initial.perturbation": schema.Perturbation,
    "noise.matern": schema.Matern,
}


def pages() -> dict[Path, str]:
    package = griffe.load("parallel_sch", search_paths=[ROOT])
    parts = {"commands": _commands(), "keys": _keys(package), "api": _api(package)}
    notice = "<!-- Generated from the code by tools/docs --refresh. Do not edit. -->"
    return {
        DOCS / "reference" / f"{name}.md": "\n\n".join([notice, *blocks]) + "\n"
        for name, blocks in parts.items()
    }


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield from _paragraphs(program.help)
    yield "Each command prints its own part of this page when it is given `--help`."
    for name, command in sorted(program.commands.items()):
        context = click.Context(command, info_name=f"parallel-sch {name}")
        yield f"## {name}"
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        yield f"```text\n{usage}\n```"
        yield from _paragraphs(command.help)
        options = (item for item in command.params if isinstance(item, click.Option))
        records = filter(None, (option.get_help_record(context) for option in options))
        if rows := [[f"`{names}`", text] for names, text in records]:
            yield _table(["Option", "Meaning"], rows)


def _keys(package: Any) -> Iterator[str]:
    yield "# Keys of a study"
    yield from _paragraphs(
        "A study file has the tables below. Only `[initial]` and `[time]` are required. "
        "[Writing a study](studies.md) describes formulas, random laws and data tables, and the "
        "[glossary](../explanation/glossary.md) defines the terms and symbols."
    )
    yield "## parameters"
    yield from _paragraphs(_docstring(package["study.keys.schema.Settings.parameters"]))
    tables: dict[str, Any] = {
        name: field.annotation
        for name, field in schema.Settings.model_fields.items()
        if name != "parameters"
    }
    for name, table in (tables | _INNER_TABLES).items():
        yield f"## {name}"
        yield from _table_of_keys(package[f"study.keys.schema.{table.__name__}"], table)


def _table_of_keys(source: Any, table: type[BaseModel]) -> Iterator[str]:
    yield from _paragraphs(_docstring(source))
    rows = [
        [f"`{key}`", _default(field), _docstring(source[key])]
        for key, field in table.model_fields.items()
    ]
    yield _table(["Key", "Default", "Meaning"], rows)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, (), {}) else f"`{json.dumps(field.default)}`"


def _api(package: Any) -> Iterator[str]:
    yield "# Python API"
    yield from _paragraphs(
        "After `import parallel_sch as sch`, these names are the supported interface. The command "
        "line calls the same ones, and [Work from Python](../how-to/python.md) shows them in use. "
        "A path or the name of a built-in study may stand wherever a study or results are asked "
        "for. Studies, results, solutions and simulations can all be copied and pickled."
    )
    listed = " ".join(_TOPICS.values()).split()
    if unlisted := set(parallel_sch.__all__) - set(listed):
        raise LookupError(f"{', '.join(unlisted)} must be given a topic in {__file__}")
    for topic, names in _TOPICS.items():
        yield f"## {topic}"
        for name in names.split():
            yield from _entry(package[name])


def _entry(source: Any) -> Iterator[str]:
    yield f"### {source.name}"
    if source.is_function or source.name in _BUILT_BY_USERS:
        yield _signature(source)
    yield from _description(source)

    supported = source.members.get("_supported")
    members = (
        [source[name] for name in ast.literal_eval(supported.value).split()] if supported else []
    )
    rows = [[f"`{member.name}`", _docstring(member)] for member in members if member.is_attribute]
    if rows:
        yield _table(["Attribute", "Meaning"], rows)
    for method in (member for member in members if member.is_function):
        yield f"#### {source.name}.{method.name}"
        yield _signature(method)
        yield from _description(method)


def _signature(source: Any) -> str:
    parts = []
    for parameter in source.parameters:
        if parameter.kind is griffe.ParameterKind.keyword_only and "*" not in parts:
            parts.append("*")
        if parameter.kind is griffe.ParameterKind.var_keyword:
            parts.append(f"**{parameter.name}")
        elif parameter.name != "self":
            parts.append(parameter.name + (f"={parameter.default}" if parameter.default else ""))
    returns = f" -> {source.returns}" if source.is_function else ""
    line = f"{source.name}({', '.join(parts)}){returns}"
    wrapped = textwrap.fill(line, _WIDTH, subsequent_indent=" " * len(f"{source.name}("))
    return f"```py\n{wrapped}\n```"


def _description(source: Any) -> Iterator[str]:
    for section in griffe.Docstring(_docstring(source)).parse("google", warnings=False):
        if section.kind is griffe.DocstringSectionKind.parameters:
            rows = [[f"`{item.name}`", item.description] for item in section.value]
            yield _table(["Argument", "Meaning"], rows)
        else:
            yield from _paragraphs(section.value)


def _docstring(source: Any) -> str:
    if not source.docstring:
        raise LookupError(f"{source.path} is in the reference, so it needs a docstring")
    return source.docstring.value


def _paragraphs(text: str | None) -> Iterator[str]:
    for paragraph in (text or "").split("\n\n"):
        yield textwrap.fill(" ".join(paragraph.split()), _WIDTH, break_on_hyphens=False)


def _table(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        escaped = (" ".join(cell.split()).replace("|", r"\|") for cell in cells)
        return f"| {' | '.join(escaped)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])
