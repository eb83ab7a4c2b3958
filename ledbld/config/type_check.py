"""Checks parsed TOML against the schema. Only this module and `values` import pydantic."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from ledbld.config import schema, values
from ledbld.config.errors import ConfigError, suggest
from ledbld.config.schema import Config

_NUMBER = "write a plain number with no quotes; its unit is in the key's name"
_FIXES = {
    "missing": "missing; add it",
    "float_type": _NUMBER,
    "int_type": "write a whole number with no quotes; its unit is in the key's name",
    "finite_number": "write a finite number",
    "bool_type": "write true or false, with no quotes",
    "string_type": "write text in double quotes",
    "dataclass_type": "write a table here",
    "dict_type": "write a table here",
    "list_type": "write a list in square brackets",
    "tuple_type": "write each point as [x, y]",
    "literal_error": "use {expected}",
    "greater_than": "use a value above {gt:g}",
    "greater_than_equal": "use {ge:g} or more",
    "less_than_equal": "use {le:.10g} or less",
    "too_long": "has too many entries; the limit is {max_length}",
    "too_short": "has {actual_length} entries; give at least {min_length}",
    "string_pattern_mismatch": "use only letters, digits and _ : . @ -, up to 63 of them",
    "value_error": "{error}",
}


@cache
def _adapter() -> TypeAdapter[Config]:
    # pydantic resolves annotations in `schema`, which imports these names only for type checking.
    vars(schema).update(vars(values) | vars(schema))
    return TypeAdapter(Config)


def check_types(path: Path, tables: dict[str, Any]) -> Config:
    """Converts the tables to a Config, or raises ConfigError. `path` is for error messages."""
    try:
        return _adapter().validate_python(tables)
    except ValidationError as error:
        raise ConfigError(path, _describe(error)) from error


def _describe(error: ValidationError) -> Iterator[str]:
    for detail in error.errors(include_url=False):
        # The tags of a union, such as "<name>", are not part of the key.
        loc = [part for part in detail["loc"] if not str(part).startswith("<")]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in loc)
        yield f"{key[1:]}: {_cause_and_fix(detail, loc)}"


def _cause_and_fix(detail: ErrorDetails, loc: list[int | str]) -> str:
    kind, found = detail["type"], detail["input"]
    if kind == "unexpected_keyword_argument":
        if len(loc) == 1 and str(loc[0]) in _keys_at(["panel", "main"]):
            return f"belongs to a panel; write it as panel.main.{loc[0]}, with your panel's name"
        return f"unknown key; {suggest(str(loc[-1]), _keys_at(loc[:-1]))}"
    if kind == "missing" and loc[2:] == ["chip"] and str(loc[1]) in _keys_at(loc[:2]):
        return f"missing; if [panel.{loc[1]}] is not a panel, write [panel.main.{loc[1]}]"
    if loc == ["panel"] and kind in ("missing", "too_short"):
        return "no panel is configured; start from `ledbld probe` or an example file"
    fix = _FIXES[kind].format(**detail.get("ctx", {})) if kind in _FIXES else detail["msg"]
    return fix if isinstance(found, dict | list) else f"found {found!r:.60}; {fix}"


def _keys_at(loc: list[int | str]) -> Iterable[str]:
    """Returns the valid keys of the table at `loc`."""
    table: Any = Config
    names = iter(loc)
    for name in names:
        annotation = get_type_hints(table)[str(name)]
        if get_origin(annotation) is dict:
            next(names)
        table = next(filter(is_dataclass, (*get_args(annotation), annotation)))
    return [field.name.rstrip("_") for field in fields(table)]
