"""Value change dumps, from sigrok, Saleae Logic and the simulator."""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import chain

from ledbld.bringup.capture.source import (
    END,
    MEND_THE_LINE,
    CaptureError,
    Change,
    Lines,
    Reader,
    Wire,
    rate_in,
)

UNITS_NS = {
    unit: Fraction(10**9, 1000**step)
    for step, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs"))
}
# With the values of VHDL's std_logic.
LEVELS = dict.fromkeys("0lL", False) | dict.fromkeys("1hH", True) | dict.fromkeys("xXzZuUwW-")
NOT_WIRES = ("event", "real", "realtime", "shortreal", "string")
SKIPPED_CHANNELS = (
    "sigrok has written this file with some channels off. If one of those is below a channel that "
    "is on, libsigrok 0.5 gives the wires the wrong samples. Verify the .sr file itself."
)
TIME_SCALE = 'begin the file with a line such as "$timescale 1 ns $end"'
MOST_HEADER_LINES = 100_000


class VcdReader(Reader):
    def __init__(self, lines: Lines) -> None:
        super().__init__()
        self._known: set[str] = set()
        self._scopes: list[str] = []
        self._unit_ns: Fraction | None = None
        self._lines = self._read_header(lines)
        if not self._unit_ns:
            raise CaptureError(f"it has no $timescale, so its times mean nothing; {TIME_SCALE}")
        self.step_ns = int(self._unit_ns)

    def _read_header(self, lines: Lines) -> Lines:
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
                    self._declare(words, number)
                    words = []
            if number > MOST_HEADER_LINES or len(words) > MOST_HEADER_LINES:
                break
        raise CaptureError(
            'the header has no $enddefinitions; put "$enddefinitions $end" after the last $var',
            number,
        )

    def _declare(self, words: list[str], number: int) -> None:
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
                        f"{' '.join(text)!r:.40} is no time scale; write one such as 1 ns", number
                    )
                self._unit_ns = int(scale[1]) * UNITS_NS[scale[2]]
            case ["$scope", *_, name]:
                self._scopes.append(name)
            case ["$upscope"]:
                del self._scopes[-1:]
            case ["$var", kind, width, code, *name] if name:
                self._known.add(code)
                if width == "1" and kind not in NOT_WIRES:
                    plain_name = " ".join(name).removesuffix("[0:0]").strip()
                    self.wires.append(Wire(plain_name, code, ".".join(self._scopes)))
            case ["$var", *_]:
                raise CaptureError(f"a $var is incomplete; {MEND_THE_LINE}", number)

    def changes(self, pins: Mapping[Wire, str]) -> Iterator[Change]:
        assert self._unit_ns
        scale, divisor = self._unit_ns.as_integer_ratio()
        pin_by_code = {wire.key: pin for wire, pin in pins.items()}
        meanings = {
            value + code: (pin_by_code.get(code), level)
            for code in self._known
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
                elif meaning := meanings.get(token):
                    if meaning[0]:
                        yield time_ns, meaning[0], meaning[1]
                elif token[0] == "#":
                    before_ns = time_ns
                    try:
                        time_ns = int(token[1:]) * scale // divisor
                    except ValueError:
                        raise CaptureError(
                            f"{token!r:.40} is no time; {MEND_THE_LINE}", number
                        ) from None
                    if time_ns < before_ns:
                        raise CaptureError(
                            f"the time runs backward at {token}; {MEND_THE_LINE}", number
                        )
                elif token[0] in "bBrRsS":
                    # A vector, a real number or a string. Its code is the next word.
                    vector = token
                elif token[0] == "$":
                    in_comment = token == "$comment"
                else:
                    raise CaptureError(
                        f"{token!r:.40} is no value of any wire; {MEND_THE_LINE}", number
                    )
        yield time_ns, END, None
