"""CSV files. sigrok writes a row for each sample, and Saleae Logic one for each change."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from itertools import chain

from ledbld.base.clock import MS, SECOND, US
from ledbld.review.capture.source import END, CaptureError, Change, Lines, Wire, rate_in

LEVELS = {"0": False, "1": True, "x": None, "X": None}
UNITS_NS = {"seconds": SECOND, "milliseconds": MS, "microseconds": US, "nanoseconds": 1}
UNITS_NS |= {"s": SECOND, "ms": MS, "us": US, "µs": US, "ns": 1}
TIME_HEADING = re.compile(r"time *[\[(](.*)[\])]|(time|samples?|[a-z]*seconds)", re.I)
AS_VCD = "export the capture as VCD"


def _calendar_ns(text: str) -> int:
    """Python's own times end at the microsecond."""
    whole, fraction, zone = (
        re.split(r"[.,](\d*)", text) if re.search("[.,]", text) else (text, "", "")
    )
    seconds = int(datetime.fromisoformat(whole + zone).timestamp())
    return seconds * SECOND + int(fraction[:9].ljust(9, "0"))


class CsvReader:
    def __init__(self, lines: Lines, rate_hz: float | None) -> None:
        self.rate_hz = rate_hz
        names: list[str] = []
        number, line = 0, ""
        for number, line in lines:  # noqa: B007
            if listed := re.match(r"; *Channels.*?: (.*)", line):
                names = listed[1].split(", ")
            elif re.match(r"; *Sample ?rate|META samplerate", line, re.I):
                self.rate_hz = rate_hz or rate_in(line) or rate_in(f"{line} Hz")
            elif line.strip() and line[0] != ";":
                break
        else:
            raise CaptureError("it is empty; export the capture again")

        self._separator = next((mark for mark in "\t;," if mark in line), ",")
        headings = self._fields(line, number)
        self._lines, self._time_heading = lines, None
        if all(re.fullmatch(r"[-+\d.eE]+", heading) for heading in headings):
            self._lines = chain([(number, line)], lines)
            self._time_heading = "time" if names and len(headings) > len(names) else None
            headings = []
        elif time := TIME_HEADING.fullmatch(headings[0]):
            self._time_heading = (time[1] or time[2]).lower()
            del headings[0]
        if any(map(TIME_HEADING.fullmatch, headings)):
            raise CaptureError(f"it has a time column for each wire; {AS_VCD}", number)
        self.wires = [Wire("", name) for name in names or headings]
        if not self.wires or not (self._time_heading or names or self.rate_hz):
            raise CaptureError(
                f"{line!r:.60} is the heading of no VCD, CSV or sigrok file; {AS_VCD}, or give "
                "--sample-rate for a CSV file with no times",
                number,
            )

    def _fields(self, text: str, number: int) -> list[str]:
        try:
            fields = next(csv.reader([text], delimiter=self._separator, skipinitialspace=True))
        except csv.Error as error:
            raise CaptureError(f"{error}; {AS_VCD}", number) from error
        return [field.strip() for field in fields]

    def _sample_ns(self) -> float:
        if not self.rate_hz:
            raise CaptureError("it counts in samples and states no rate; give --sample-rate")
        return SECOND / self.rate_hz

    def _clock(self, first: str) -> Callable[[str], int]:
        """Turns a row's first field into nanoseconds."""
        heading = self._time_heading or ""
        if "T" in first:
            began_ns = _calendar_ns(first)
            return lambda text: _calendar_ns(text) - began_ns
        if heading.startswith("sample"):
            unit_ns = self._sample_ns()
        elif self.rate_hz and first.isdigit() and int(first) and heading != "s":
            # libsigrok 0.5 adds up a period that it has cut to a whole number, from the first row.
            unit_ns = self._sample_ns() / int(first)
        elif heading in UNITS_NS:
            unit_ns = UNITS_NS[heading]
        elif self.rate_hz:
            # sigrok takes the coarsest unit that can tell two samples apart.
            fine_enough = (unit for unit in UNITS_NS.values() if unit <= self._sample_ns())
            unit_ns = max(fine_enough, default=0.001)
        else:
            raise CaptureError('its time has no unit; head that column "Time [s]"')
        return lambda text: round(float(text.replace(",", ".")) * unit_ns)

    def changes(self, pins: Mapping[Wire, str]) -> Iterator[Change]:
        columns = [(self.wires.index(wire), pin) for wire, pin in pins.items()]
        separator, timed = self._separator, self._time_heading
        sample_ns = 0 if timed else self._sample_ns()
        clock: Callable[[str], int] | None = None
        # What differs between two rows, for the few pairs that a capture repeats.
        steps: dict[tuple[str | None, str], list[tuple[str, bool | None]]] = {}
        time_ns = rows = 0
        time_text = ""
        last: str | None = None

        def now_ns(number: int) -> int:
            nonlocal clock
            if not timed:
                return round((rows - 1) * sample_ns)
            try:
                clock = clock or self._clock(time_text.strip('" '))
                at_ns = clock(time_text.strip('" '))
            except (ValueError, OverflowError):
                raise CaptureError(f"{time_text!r:.40} is no time; {AS_VCD}", number) from None
            if at_ns < time_ns and rows > 1:
                raise CaptureError(f"the time runs backward at {time_text}; {AS_VCD}", number)
            return at_ns

        number = 0
        for number, row in self._lines:
            if not row or row[0] == ";" or row.isspace():
                continue
            rows += 1
            if timed:
                time_text, _, row = row.partition(separator)
            if row == last:
                continue
            if (step := steps.get((last, row))) is None:
                if len(steps) > 10_000:
                    steps.clear()
                before = last and self._levels(last, columns, number)
                levels = self._levels(row, columns, number)
                step = steps[last, row] = [each for each in levels if each not in (before or ())]
            last, time_ns = row, now_ns(number)
            for pin, level in step:
                yield time_ns, pin, level
        if not rows:
            raise CaptureError("it has a heading and no rows; export the capture again")
        yield now_ns(number), END, None

    def _levels(
        self, row: str, columns: list[tuple[int, str]], number: int
    ) -> list[tuple[str, bool | None]]:
        fields = self._fields(row, number) if row else []
        if len(fields) < len(self.wires):
            problem = f"the row has {len(fields)} of its {len(self.wires)} levels"
            raise CaptureError(f"{problem}; export the capture again", number)
        for column, _ in columns:
            if fields[column] not in LEVELS:
                problem = f"{self.wires[column]} is {fields[column]!r:.40}"
                raise CaptureError(f"{problem}, not 0 or 1; export digital channels", number)
        return [(pin, LEVELS[fields[column]]) for column, pin in columns]
