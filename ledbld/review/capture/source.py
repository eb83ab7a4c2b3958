"""What the readers of all formats share."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple, Protocol

BLOCK_CHARACTERS = 1 << 18
PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}

Change = tuple[int, str, bool | None]
"""The time in nanoseconds, the pin, and its level. That is None where the capture has a gap."""
END = ""
"""In place of a pin, for the capture's last moment."""


class CaptureError(Exception):
    """Its message gives the cause and the fix. `line` is 0 for the whole file."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(f"line {line}: {message}" if line else message)


class Wire(NamedTuple):
    scope: str
    name: str

    def __str__(self) -> str:
        return f"{self.scope}.{self.name}" if self.scope else self.name


class Reader(Protocol):
    """It has read the file's header. `rate_hz` is the sample rate, if that was stated."""

    wires: list[Wire]
    rate_hz: float | None

    def changes(self, pins: Mapping[Wire, str]) -> Iterator[Change]:
        """In the order of time. A level may be told again."""


Lines = Iterator[tuple[int, str]]


def rate_in(text: str) -> float | None:
    match = re.search(r"(\d+(?:\.\d+)?) *([kMG]?)Hz", text, re.I)
    return (float(match[1]) * PREFIXES[match[2].lower()] or None) if match else None


def numbered_lines(file: io.BufferedReader, on_block: Callable[[], None]) -> Lines:
    """However the text was saved, and in bounded memory whatever the file holds."""
    start = file.peek(2)[:2]
    wide = start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    text = io.TextIOWrapper(file, "utf-16" if wide else "utf-8-sig", "replace")

    def blocks() -> Iterator[list[str]]:
        count = 0
        while block := text.read(BLOCK_CHARACTERS):
            rest = text.readline(BLOCK_CHARACTERS)
            lines = (block + rest).removesuffix("\n").split("\n")
            count += len(lines)
            if len(rest) == BLOCK_CHARACTERS:
                raise CaptureError("this is no line of text; export the capture as VCD", count)
            on_block()
            yield lines

    return enumerate(chain.from_iterable(blocks()), 1)
