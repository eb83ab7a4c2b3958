"""Reads a TOML file in any common encoding, with size limits and hints for syntax errors."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ledbld.config.errors import MAX_FILE_KIB, MAX_PROBLEMS, ConfigError

MAX_KEY_PARTS = 8
MAX_KEY_LENGTH = 255

# UTF-32 first: its little-endian byte order mark begins with that of UTF-16.
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
# Finds dotted keys. Comments and multi-line strings are matched only so that they are skipped.
_TOKEN = re.compile(
    r'''#.*|"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}"""
    rf"|{_KEY_PART}(?:[ \t]*+\.[ \t]*+{_KEY_PART}){{0,{MAX_KEY_PARTS - 1}}}+(?P<more>[ \t]*+\.)?"
)
_SYNTAX_HINTS = (
    (r"=\s*\d\d?:\d\d", 'put a time of day in quotes: "22:00"'),
    (r"=\s*[-+]?\d+,\d", "a comma is ambiguous in a number; write 1.5, or 1500"),
    (r"=\s*[-+]?[\d.]+ ?[A-Za-zµ%Ω]", "write a plain number; its unit is in the key's name"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[^\W\d]|[\u201c\u201d]", 'put text in straight double quotes: "like this"'),
    (r"^```", "remove the Markdown fence"),
    (r"\xa0", "replace the no-break space with a plain one"),
)


def read_tables(path: Path) -> dict[str, Any]:
    """Returns the parsed file. Raises ConfigError if it cannot be read or parsed."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_KIB * 1024 + 1)
    except OSError as error:
        fix = "check the path and its permissions, or create the file with `ledbld probe`"
        raise ConfigError(path, [f"cannot be read: {error.strerror}; {fix}"]) from error
    if len(data) > MAX_FILE_KIB * 1024:
        raise ConfigError(path, [f"is over the limit of {MAX_FILE_KIB} KiB; check the path"])
    return _parse(path, _decode(path, data))


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), None)
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        # Bytes of an unknown code page are preserved, since they are harmless in a comment.
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeError as error:
        raise ConfigError(path, [f"is not valid {encoding}; save it as UTF-8"]) from error
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def _parse(path: Path, text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of the number of parts in a key.
    for token in _TOKEN.finditer(text):
        if token["more"] and token[0].count(".") >= MAX_KEY_PARTS:
            line = text.count("\n", 0, token.start()) + 1
            problem = f"the key at line {line} has over {MAX_KEY_PARTS} parts"
            raise ConfigError(path, [f"{problem}; no valid key does, so remove it"])
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(path, [_syntax_problem(f"{error!s:.200}", text)]) from error
    if found := list(islice(_structure_problems(tables, "", 0), MAX_PROBLEMS + 1)):
        raise ConfigError(path, found)
    return tables


def _syntax_problem(message: str, text: str) -> str:
    """Returns the parser's error message with the offending line and a suggested fix."""
    if match := re.search(r"at line (\d+)", message):
        line = text.split("\n")[int(match[1]) - 1].strip()
    else:
        line = text.strip().rpartition("\n")[2]
    hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line[:1000]))
    return f"{message} in {line[:80]!r}; {next(hints, 'correct the TOML there')}"


def _structure_problems(value: Any, key: str, depth: int) -> Iterator[str]:
    """Yields a problem for each key that is too deep or too long, and for non-UTF-8 text."""
    if depth > MAX_KEY_PARTS:
        yield f"{key}: is nested over {MAX_KEY_PARTS} levels deep; remove it"
    elif isinstance(value, dict):
        for name, inner in value.items():
            if len(name) > MAX_KEY_LENGTH:
                too_long = f"{key}.{name:.20}...".lstrip(".")
                yield f"{too_long}: is over {MAX_KEY_LENGTH} characters; shorten or remove it"
                continue
            yield from _structure_problems(name, key, depth)
            yield from _structure_problems(inner, f"{key}.{name}".lstrip("."), depth + 1)
    elif isinstance(value, list):
        for inner in value:
            yield from _structure_problems(inner, key, depth + 1)
    elif isinstance(value, str) and re.search("[\udc80-\udcff]", value):
        yield f"{key}: is not UTF-8; save the file as UTF-8"
