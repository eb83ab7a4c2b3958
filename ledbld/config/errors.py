"""Words for what is wrong with a configuration."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ledbld.config.schema import Config

MOST_PROBLEMS = 40
_NUMBER = "write a plain number with no quotes; its unit is in the key's name"
_FIXES = {
    "missing": "missing; add it",
    "float_type": _NUMBER,
    "int_type": "write a whole number with no quotes; its unit is in the key's name",
    "finite_number": "write a finite number",
    "bool_type": "write true or false, with no quotes",
    "string_type": "write text in double quotes",
    "model_type": "write a table here",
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


class ConfigError(Exception):
    """One line for each problem: the file, the key, the cause and the fix."""

    def __init__(self, path: Path, problems: Iterable[str]) -> None:
        shown = list(islice(problems, MOST_PROBLEMS + 1))
        if len(shown) > MOST_PROBLEMS:
            shown[-1] = "has more problems; correct these first"
        super().__init__("\n".join(f"{path}: {problem:.1000}" for problem in shown))


def suggest(word: str, known: Iterable[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    lower = word[:100].lower()
    near = [name for name in by_lower_case if name.startswith(lower)] if len(lower) > 2 else []
    if near := near or get_close_matches(lower, by_lower_case, n=1):
        return f"did you mean {by_lower_case[near[0]]}?"
    return f"use one of {', '.join(by_lower_case.values())}"


def describe(error: ValidationError) -> Iterator[str]:
    for detail in error.errors(include_url=False):
        # The tags of a union, such as "<name>", are no part of the key.
        place = [part for part in detail["loc"] if not str(part).startswith("<")]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
        yield f"{key[1:]}: {_cause_and_fix(detail, place)}"


def _cause_and_fix(detail: ErrorDetails, place: list[int | str]) -> str:
    kind, found = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return f"unknown key; {suggest(str(place[-1]), _keys_at(place[:-1]))}"
    if place == ["panel"] and kind in ("missing", "too_short"):
        return "no panel is configured; start from `ledbld probe` or an example file"
    fix = _FIXES[kind].format(**detail.get("ctx", {})) if kind in _FIXES else detail["msg"]
    return fix if isinstance(found, dict | list) else f"found {found!r:.60}; {fix}"


def _keys_at(place: list[int | str]) -> Iterable[str]:
    table: type[BaseModel] = Config
    names = iter(place)
    for name in names:
        annotation: Any = table.model_fields[str(name)].annotation
        if getattr(annotation, "__origin__", None) is dict:
            next(names)
        table = next(
            candidate
            for candidate in (*get_args(annotation), annotation)
            if hasattr(candidate, "model_fields")
        )
    return table.model_fields
