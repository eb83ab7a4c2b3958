"""Reads value change dump (VCD) files, as written by sigrok, Saleae Logic and the simulator."""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import chain

from ledbld.bringup.capture.reader import (
    END,
    FIX_THE_LINE,
    CaptureError,
    Change,
    Lines,
    Reader,
    Wire,
    invalid_time,
    rate_in,
)
from ledbld.config.constants import Role

UNITS_NS = {
    unit: Fraction(10**9, 1000**power)
    for power, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs"))
}
# Includes the values of VHDL's std_logic.
LEVELS = dict.fromkeys("0lL", False) | dict.fromkeys("1hH", True) | dict.fromkeys("xXzZuUwW-")
NOT_WIRES = ("event", "real", "realtime", "shortreal", "string")
SKIPPED_CHANNELS = (
    "sigrok has written this file with some channels off. If one of those is below a channel that "
    "is on, libsigrok 0.5 gives the wires the wrong samples. Verify the .sr file itself."
)
ADD_TIMESCALE = 'begin the file with a line such as "$timescale 1 ns $end"'
MAX_HEADER_LINES = 100_000


class VcdReader(Reader):
    """Reads a VCD file. Only signals that are one bit wide are listed as wires."""

    def __init__(self, lines: Lines) -> None:
        super().__init__()
        self._codes: set[str] = set()
        self._scopes: list[str] = []
        self._unit_ns: Fraction | None = None
        self._lines = self._read_header(lines)
        if not self._unit_ns:
            raise CaptureError(f"it has no $timescale, so its times have no unit; {ADD_TIMESCALE}")
        self.resolution_ns = int(self._unit_ns)

    def _read_header(self, lines: Lines) -> Lines:
        """Parses the declarations, and returns the lines after $enddefinitions."""
        words: list[str] = []
        number = 0
        for number, line in lines:
            tokens = iter(line.split())
            for token in tokens:
                if token != "$end":
                    # sigrok may put a line about the sample rate in front.
                    words += [token] * bool(words or token.startswith("$"))
                elif words[:1] == ["$enddefinitions"]:
                    return chain([(number, " ".join(tokens))], lines)
                else:
                    self._parse_declaration(words, number)
                    words = []
            if number > MAX_HEADER_LINES or len(words) > MAX_HEADER_LINES:
                break
        raise CaptureError(
            'the header has no $enddefinitions; put "$enddefinitions $end" after the last $var',
            number,
        )

    def _parse_declaration(self, words: list[str], number: int) -> None:
        """Handles one header declaration. `number` is its line number, for error messages."""
        match words:
            case ["$comment", *text] if "Acquisition" in text:
                self.rate_hz = rate_in(" ".join(text))
                channels = re.search(r"(\d+)/(\d+) channels", " ".join(text))
                if channels and channels[1] != channels[2]:
                    self.notes.append(SKIPPED_CHANNELS)
            case ["$timescale", *text]:
                scale = re.fullmatch(r"([1-9]\d{0,8})(?:\.0*)?([munpf]?s)", "".join(text).lower())
                if not scale:
                    raise CaptureError(
                        f"{' '.join(text)!r:.40} is not a valid time scale; write one such as 1 ns",
                        number,
                    )
                self._unit_ns = int(scale[1]) * UNITS_NS[scale[2]]
            case ["$scope", *_, name]:
                self._scopes.append(name)
            case ["$upscope"]:
                del self._scopes[-1:]
            case ["$var", kind, width, code, *name] if name:
                self._codes.add(code)
                if width == "1" and kind not in NOT_WIRES:
                    plain_name = " ".join(name).removesuffix("[0:0]").strip()
                    self.wires.append(Wire(plain_name, code, ".".join(self._scopes)))
            case ["$var", *_]:
                raise CaptureError(f"a $var is incomplete; {FIX_THE_LINE}", number)

    def changes(self, pins: Mapping[Wire, Role]) -> Iterator[Change]:
        assert self._unit_ns
        scale, divisor = self._unit_ns.as_integer_ratio()
        pin_by_code = {wire.key: pin for wire, pin in pins.items()}
        decoded_tokens = {
            value + code: (pin_by_code.get(code), level)
            for code in self._codes
            for value, level in LEVELS.items()
        }
        time_ns, vector, in_comment = 0, "", False
        for number, line in self._lines:
            for token in line.split():
                if in_comment:
                    in_comment = token != "$end"
                elif vector:
                    if (pin := pin_by_code.get(token)) and vector[-1] in LEVELS:
                        yield time_ns, pin, LEVELS[vector[-1]]
                    vector = ""
                elif decoded := decoded_tokens.get(token):
                    if decoded[0]:
                        yield time_ns, decoded[0], decoded[1]
                elif token[0] == "#":
                    before_ns = time_ns
                    try:
                        time_ns = int(token[1:]) * scale // divisor
                    except ValueError:
                        raise invalid_time(token, number) from None
                    if time_ns < before_ns:
                        raise CaptureError(
                            f"the time runs backward at {token}; {FIX_THE_LINE}", number
                        )
                elif token[0] in "bBrRsS":
                    # A vector, a real number or a string. Its code is the next word.
                    vector = token
                elif token[0] == "$":
                    in_comment = token == "$comment"
                else:
                    raise CaptureError(
                        f"{token!r:.40} is not a value of any wire; {FIX_THE_LINE}", number
                    )
        yield time_ns, END, None
