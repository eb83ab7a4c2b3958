"""Opens a capture of any format, and finds its wires and its sample period."""

import io
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from math import ceil
from pathlib import Path

from ledbld.base.clock import SECOND
from ledbld.review.capture.source import END, CaptureError, Change, Reader, Wire, numbered_lines
from ledbld.review.capture.table import CsvReader
from ledbld.review.capture.vcd import VcdReader

ZIP_MARK = b"PK\3\4"
# Saleae's files do not state theirs.
USUAL_RATES_MHZ = (
    1,
    2,
    2.5,
    3,
    4,
    5,
    6,
    6.25,
    8,
    10,
    12,
    12.5,
    16,
    20,
    24,
    25,
    40,
    50,
    100,
    125,
    250,
    500,
)
EDGES_THAT_TELL = 10_000

Progress = Callable[[float | None], None]
"""Gets the share of the file that has been read, if that is known."""


@contextmanager
def opened(path: Path, rate_hz: float | None, progress: Progress) -> Iterator[Reader]:
    try:
        with path.open("rb") as file:
            if file.peek(4).startswith(ZIP_MARK):
                with _converted(path) as text:
                    yield VcdReader(numbered_lines(text, lambda: progress(None)))
                return
            size = os.fstat(file.fileno()).st_size
            lines = numbered_lines(file, lambda: progress(file.tell() / size if size else None))
            head = list(islice(lines, 5))
            is_vcd = any(line.lstrip().startswith("$") for _, line in head)
            yield (
                VcdReader(chain(head, lines)) if is_vcd else CsvReader(chain(head, lines), rate_hz)
            )
    except OSError as error:
        raise CaptureError(f"cannot be read: {error.strerror}; check the path") from error


@contextmanager
def _converted(path: Path) -> Iterator[io.BufferedReader]:
    if path.suffix.lower() == ".sal":
        raise CaptureError("only Saleae Logic reads this format; export the raw data as CSV")
    if not shutil.which("sigrok-cli"):
        raise CaptureError("a sigrok session needs sigrok-cli; install it, or export as VCD")
    words = ["sigrok-cli", "--input-file", os.fspath(path.absolute()), "--output-format", "vcd"]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors) as sigrok,
    ):
        assert isinstance(sigrok.stdout, io.BufferedReader)
        try:
            if readable := bool(sigrok.stdout.peek(1)):
                yield sigrok.stdout
        except BaseException:
            sigrok.kill()
            raise
        failed = sigrok.wait() or not readable
        errors.seek(0)
        # It carries on past a damaged part, and tells only here.
        if (said := " ".join(errors.read(300).decode(errors="replace").split())) or failed:
            raise CaptureError(f"sigrok-cli cannot read it ({said}); save the capture again")


def match_wires(
    wires: list[Wire], pins: Mapping[str, str], named: Mapping[str, str], panel_name: str
) -> dict[Wire, str]:
    """A pin that is not `named` takes a wire of its own name, or of the other one in `pins`."""
    matched: dict[Wire, str] = {}
    names = {wire.name.lower() for wire in wires}
    for pin, other_name in pins.items():
        name = named.get(pin, pin if pin in names else other_name).lower()
        found = [wire for wire in wires if name in (wire.name.lower(), str(wire).lower())]
        # The simulator's traces have a scope for each panel.
        found = [wire for wire in found if wire.scope == panel_name] or found
        if len(found) > 1:
            raise CaptureError(f"{name!r} could be {found[0]} or {found[1]}; name one with --pin")
        if found and pin in named and matched.get(found[0]) in named:
            raise CaptureError(f"--pin gives {found[0].name} to two pins; give each its own wire")
        if found and matched.get(found[0]) not in named:
            matched[found[0]] = pin
        elif pin in named:
            raise CaptureError(f"it has no wire {named[pin]!r}; use one of {listed(wires)}")
    return matched


def listed(wires: list[Wire]) -> str:
    return f"{', '.join(wire.name for wire in wires) or 'none':.400}"


def with_sample_period(
    changes: Iterator[Change], rate_hz: float | None
) -> tuple[Iterator[Change], int]:
    """With no rate, it is that of the slowest usual analyser on whose clock the edges lie."""
    head = list(islice(changes, EDGES_THAT_TELL))
    if not rate_hz:
        # The first moment is no edge, and need not be on the clock.
        times_ns = sorted({time_ns for time_ns, pin, _ in head if pin != END})[1:]
        rates_hz = (10**6 * rate_mhz for rate_mhz in USUAL_RATES_MHZ)
        rate_hz = next((each for each in rates_hz if _on_clock(times_ns, SECOND / each)), SECOND)
    period_ns = SECOND / rate_hz
    return chain(head, changes), ceil(period_ns) + (not period_ns.is_integer())


def _on_clock(times_ns: list[int], period_ns: float) -> bool:
    slack_ns = 0 if period_ns.is_integer() else 1
    return all(
        (time_ns - times_ns[0] + slack_ns) % period_ns <= 2 * slack_ns for time_ns in times_ns
    )
