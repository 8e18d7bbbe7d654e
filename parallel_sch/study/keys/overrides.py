"""Changes the keys of a study that is still plain dictionaries. What was given is left as it is."""

import re
from collections.abc import Mapping
from typing import Any

from parallel_sch.errors import InputError
from parallel_sch.study.keys import schema
from parallel_sch.study.keys.values import as_list
from parallel_sch.wording import counted


def override(contents: dict[str, Any], key: str, value: Any) -> None:
    """Set a key, such as time.end or noise.parts[1].size, and drop those that it replaces."""
    *parents, name = key.split(".")
    section = key.partition(".")[0]
    table = contents
    for parent, child in zip(parents, [*parents[1:], name], strict=False):
        table = _opened(table, parent, key)
        if parent == section or parent.startswith("parts["):
            for replaced in _replaced_by(child, section):
                table.pop(replaced, None)
    table[name] = value


def is_overridden(key: str, overrides: Mapping[str, Any]) -> bool:
    """Whether a key is overridden, by itself or with a table that it is in."""
    return any(key == other or key.startswith((f"{other}.", f"{other}[")) for other in overrides)


def inner_tables(contents: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Open the tables that may hold data or functions, so that they can be changed in place."""
    names = [name for name in ("initial", "noise") if isinstance(contents.get(name), Mapping)]
    tables = {name: _opened(contents, name, name) for name in names}
    noise = tables.get("noise", {})
    for n, part in enumerate(as_list(noise.get("parts"))):
        if isinstance(part, Mapping):
            tables[f"noise.parts[{n}]"] = _opened(noise, f"parts[{n}]", "noise.parts")
    return tables


def _opened(outer: dict[str, Any], name: str, key: str) -> dict[str, Any]:
    """Put a copy in the place of an inner table, and return it. `name` may end in an index."""
    holder: Any = outer
    place: Any = name
    if indexed := re.fullmatch(r"(\w+)\[(\d{1,9})\]", name):
        holder = outer[indexed[1]] = as_list(outer.get(indexed[1]) or ())
        place = int(indexed[2])
        if place >= len(holder):
            raise InputError(f"cannot set {key}: {indexed[1]} has {counted(len(holder), 'item')}")
    inner = holder[place] if indexed else outer.get(name, {})
    if not isinstance(inner, Mapping):
        raise InputError(f"cannot set {key}: {name} is not a table")
    holder[place] = dict(inner)
    return holder[place]


def _replaced_by(choice: str, section: str) -> set[str]:
    """List the keys that a choice among a table's alternatives does away with."""
    alternatives = schema.ALTERNATIVES.get(section, ())
    if choice not in alternatives:
        return set()
    others = schema.NoisePart.model_fields if choice == "parts" else alternatives
    return {*others, "holds"} - {choice}
