"""The base class, types and text helpers shared by the readers of all capture formats."""

import codecs
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from ledbld.bringup.capture.levels import WireLevels
from ledbld.config.constants import Role

MAX_BYTES = 4 << 30
TOO_LARGE = f"it holds more than {MAX_BYTES >> 30} GiB; capture a shorter time, or fewer channels"
BLOCK_CHARACTERS = 1 << 18
PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
FIX_THE_LINE = "correct that line, or delete it"
# The fix that is suggested for any unsupported CSV layout.
LAYOUT_FIX = (
    'keep only the time and the PWM, with a comma between them, under the one line "Time [s],PWM". '
    "If the time is in ms, us or ns, write that in place of s"
)

Change = tuple[int, Role, bool | None]
"""The time in nanoseconds, the pin, and its level. The level is None where there is no data."""
END = Role.NONE
"""Takes the place of the pin in the last `Change`, which marks the end of the capture."""
Lines = Iterator[tuple[int, str]]
"""Each line of a text file, with its number."""
Progress = Callable[[float | None], None]
"""Called with the fraction of the file that has been read, or None if the size is unknown."""


class CaptureError(Exception):
    """Raised when a capture cannot be read.

    The message gives the cause and the fix. `line` is the line number, or 0 for the whole file.
    """

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(f"line {line}: {message}" if line else message)


def invalid_time(text: str, line: int) -> CaptureError:
    return CaptureError(f"{text!r:.40} is not a valid time; {FIX_THE_LINE}", line)


class Wire(NamedTuple):
    """A signal in the file. `key` is its column, bit or VCD code."""

    name: str
    key: int | str
    scope: str = ""

    def __str__(self) -> str:
        return f"{self.scope}.{self.name}" if self.scope else self.name


class Reader(ABC):
    """Base class of the file format readers. The constructor of each one reads the header."""

    def __init__(self) -> None:
        self.wires: list[Wire] = []
        self.rate_hz: float | None = None
        """The sample rate, if the file indicates it."""
        self.resolution_ns = 0
        """The resolution of the file's times, whatever the sample rate. `changes` may raise it."""
        self.levels: dict[Role, WireLevels] = {}
        """The levels of each pin captured with an oscilloscope. Filled in by `changes`."""
        self.notes: list[str] = []
        """Remarks about the file, to be printed with the result."""

    @abstractmethod
    def changes(self, pins: Mapping[Wire, Role]) -> Iterator[Change]:
        """Returns the levels of the wires in `pins`, in time order. A level may be repeated."""


def rate_in(text: str) -> float | None:
    """Returns the first frequency in a text, such as "24 MHz" or "1e+06 Sa/s", in hertz.

    The unit "Hz" may be left out of a text that holds nothing else.
    """
    rate = r"(\d+(?:\.\d+)?(?:e\+?\d\d?)?) *([kMG]?)"
    match = re.search(rf"{rate}(?:Hz|Sa?/s)", text, re.I) or re.fullmatch(rf"{rate}\W*", text, re.I)
    return (float(match[1]) * PREFIXES[match[2].lower()] or None) if match else None


def numbered_lines(file: io.BufferedReader, on_block: Callable[[], None]) -> Lines:
    """Returns the numbered lines of a file in any common encoding, using bounded memory.

    `on_block` is called after each block is read, to report progress.
    """
    text = io.TextIOWrapper(file, _encoding(file.peek(4)[:4]), "replace")

    def blocks() -> Iterator[list[str]]:
        count = characters = 0
        while block := text.read(BLOCK_CHARACTERS):
            rest = text.readline(BLOCK_CHARACTERS)
            lines = (block + rest).removesuffix("\n").split("\n")
            count += len(lines)
            if len(rest) == BLOCK_CHARACTERS:
                raise CaptureError("this is not a line of text; export the capture as CSV", count)
            # A pipe has no size to check beforehand.
            if (characters := characters + len(block) + len(rest)) > MAX_BYTES:
                raise CaptureError(TOO_LARGE)
            on_block()
            yield lines

    return enumerate(chain.from_iterable(blocks()), 1)


def _encoding(start: bytes) -> str:
    """Detects the text encoding from the first four bytes of a file."""
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    # With no byte-order mark, UTF-16 shows in the zero byte of each ASCII character.
    by_zeros = {(False, True): "utf-16-le", (True, False): "utf-16-be"}
    return by_zeros.get((start[:1] == b"\0", start[1:2] == b"\0"), "utf-8-sig")
