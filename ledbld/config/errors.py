"""The exception for an invalid configuration, and spelling suggestions for error messages."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

MAX_PROBLEMS = 40
MAX_FILE_KIB = 256


class ConfigError(Exception):
    """An invalid configuration. Each line of the message gives the file, key, cause and fix."""

    def __init__(self, path: Path, problems: Iterable[str]) -> None:
        shown = list(islice(problems, MAX_PROBLEMS + 1))
        if len(shown) > MAX_PROBLEMS:
            shown[-1] = "has more problems; correct these first"
        super().__init__(path, shown)

    def __str__(self) -> str:
        path, problems = self.args
        return "\n".join(f"{path}: {problem:.1000}" for problem in problems)


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns a hint for an unknown `word`: the closest of the `known` names, or all of them."""
    from difflib import get_close_matches

    by_lower_case = {name.lower(): name for name in known}
    lower = word[:100].lower()
    near = [name for name in by_lower_case if name.startswith(lower)] if len(lower) > 2 else []
    if near := near or get_close_matches(lower, by_lower_case, n=1):
        return f"did you mean {by_lower_case[near[0]]}?"
    return f"use one of {', '.join(by_lower_case.values())}"
