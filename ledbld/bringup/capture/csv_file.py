"""Reads CSV captures.

sigrok and oscilloscopes write one row per sample. Saleae Logic writes one row per change.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice, pairwise
from math import isfinite
from operator import itemgetter

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.csv_header import (
    LEVELS,
    fields_of,
    is_comment,
    normalise_number,
    split_head,
)
from ledbld.bringup.capture.csv_layout import find_layout
from ledbld.bringup.capture.levels import LEVEL_WIDTH, WireLevels, find_levels
from ledbld.bringup.capture.reader import (
    END,
    FIX_THE_LINE,
    CaptureError,
    Change,
    Lines,
    Reader,
    Wire,
    invalid_time,
)
from ledbld.config.constants import Role

HEAD_LINES = 300
# The number of decoded rows that are cached. A capture mostly repeats a few distinct rows.
MAX_CACHED_ROWS = 10_000
# If more than this fraction of the rows change nothing, the file has one row per sample.
REPEAT_FRACTION = 0.25
# Oscilloscopes write a huge number for a sample that is off the screen.
OVERRANGE = 1e30
BYTES_NAME = re.compile(r"D\d+ *[-:] *D?\d+|.*\[\d+:\d+\]", re.I)

Row = tuple[int, str, tuple[str, ...]]
"""The line number, the text of the time field, and the fields of the selected wires."""
Levels = tuple[bool | None, ...]


class CsvReader(Reader):
    """Reads a CSV file.

    `reread` returns the lines again from the start, because analog data needs two passes. `rate_hz`
    and `threshold` are the user's --sample-rate and --threshold.
    """

    def __init__(
        self,
        lines: Lines,
        reread: Callable[[], Lines],
        rate_hz: float | None,
        threshold: float | None,
    ) -> None:
        super().__init__()
        first_lines = list(islice(lines, HEAD_LINES))
        self._lines: Lines = chain(first_lines, lines)
        self._reread, self._threshold = reread, threshold
        self._head = split_head([line for _, line in first_lines])
        self._layout = find_layout(self._head, rate_hz)
        self.wires, self.rate_hz = self._layout.wires, self._layout.rate_hz

    def changes(self, pins: Mapping[Wire, Role]) -> Iterator[Change]:
        for wire in filter(self._holds_bytes, pins):
            raise CaptureError(
                f"{wire} holds bytes, with a bit for each wire; replace it with a column that is "
                f'headed "{pins[wire].upper()}", and has 1 where that wire\'s bit is set, else 0'
            )
        if analog := list(filter(self._is_analog, pins)):
            self.levels = {pins[wire]: found for wire, found in self._measure(analog).items()}
            self._lines = self._reread()
        return self._changes(pins, track_resolution=not analog and self._has_row_per_sample())

    def _first_fields(self, wire: Wire) -> list[str]:
        return self._head.column(int(wire.key))

    def _holds_bytes(self, wire: Wire) -> bool:
        """Returns whether the column holds a whole bus, with one bit per wire."""
        hexadecimal = (field.lower().startswith("0x") for field in self._first_fields(wire))
        return bool(BYTES_NAME.fullmatch(wire.name)) or any(hexadecimal)

    def _is_analog(self, wire: Wire) -> bool:
        """Returns whether the column holds measured values rather than the levels 0 and 1."""
        if wire in self._layout.volts_per_unit or self._threshold is not None:
            return True
        # A single other value is more likely to be corruption.
        return sum(_number(field) not in (0, 1, None) for field in self._first_fields(wire)) > 1

    def _has_row_per_sample(self) -> bool:
        """Returns whether the interval between rows limits the time resolution.

        In such a file, an edge can lie anywhere between its own row and the previous one.
        """
        # When sigrok removes duplicate rows it leaves some in, and its stated rate is still valid.
        if self._layout.time_column is None or (self._head.sigrok_channels and self.rate_hz):
            return False
        rows = list(zip(*map(self._first_fields, self.wires), strict=False))
        repeats = sum(before == row for before, row in pairwise(rows))
        return repeats > max(2, REPEAT_FRACTION * len(rows)) or any(
            map(self._is_analog, self.wires)
        )

    def _rows(self, wires: list[Wire], with_repeats: bool = False) -> Iterator[Row]:
        """Yields the data rows.

        Without a time column, identical consecutive rows are skipped unless `with_repeats` is set.
        The last row is always yielded.
        """
        separator = self._head.separator
        width, time_column = self._layout.width, self._layout.time_column
        # With a single column, itemgetter would not give a tuple.
        pick = itemgetter(*(int(wire.key) for wire in wires), int(wires[0].key))
        count, number, last_line, values = -1, 0, None, ()
        for number, line in islice(self._lines, self._head.first_row_number - 1, None):
            if line == last_line and not with_repeats:
                count += 1
                continue
            fields = line.split(separator)
            if fields[-1] == "" and len(fields) == width + 1:
                fields.pop()
            if len(fields) != width or '"' in line or line < "+":
                if not (fields := self._parse_irregular_row(line, number)):
                    continue
            elif time_column is not None and not fields[time_column] and not any(fields):
                continue
            count, last_line, values = count + 1, line, pick(fields)
            yield number, str(count) if time_column is None else fields[time_column], values
        if time_column is None:
            yield number, str(count), values

    def _parse_irregular_row(self, line: str, number: int) -> list[str]:
        """Returns the fields of a line that `str.split` cannot handle, or [] if it has no data."""
        separator, width = self._head.separator, self._layout.width
        if is_comment(line, separator) or not (fields := fields_of(line, separator)):
            return []
        if len(fields) > width:
            raise CaptureError(
                f"the row has {len(fields)} fields, and the heading has {width}; if its numbers "
                f"have decimal commas, write them with points, otherwise {FIX_THE_LINE}",
                number,
            )
        with suppress(csv.Error):
            if len(next(csv.reader([line], delimiter=separator))) >= width:
                return fields + [""] * (width - len(fields))
        found = len(self.wires) - (width - len(fields))
        problem = f"the row has {max(found, 0)} of its {len(self.wires)} levels"
        raise CaptureError(f"{problem}; {FIX_THE_LINE}", number)

    def _time_ns(self, text: str, number: int, earliest_ns: int | None) -> int:
        """Parses the time on line `number`, and rejects it if it is before `earliest_ns`."""
        try:
            time_ns = self._layout.to_ns(text)
        except (ValueError, ArithmeticError):
            raise invalid_time(text, number) from None
        if earliest_ns is not None and time_ns < earliest_ns:
            raise CaptureError(
                f"the time runs backward at {text}; if it does so in each row, sort the rows by "
                "their time, otherwise delete them from this one on",
                number,
            )
        return time_ns

    def _measure(self, wires: list[Wire]) -> dict[Wire, WireLevels]:
        """Reads the whole file to find each wire's levels and the longest sample interval."""
        counts: dict[Wire, Counter[float]] = {wire: Counter() for wire in wires}
        rows, time_ns, step_ns = self._rows(wires, with_repeats=True), None, 1
        while block := list(islice(rows, MAX_CACHED_ROWS)):
            for number, text, _ in block:
                before_ns, time_ns = time_ns, self._time_ns(text, number, time_ns)
                if before_ns is not None and time_ns - before_ns > step_ns:
                    step_ns = time_ns - before_ns
            for place, wire in enumerate(wires):
                digits = 2 if wire in self._layout.volts_per_unit else 4
                for text, count in Counter(values[place] for _, _, values in block).items():
                    if (value := self._value(wire, text)) is not None and abs(value) < OVERRANGE:
                        counts[wire][float(f"{round(value, digits):.4g}")] += count
        if self._layout.time_column is not None:
            # An export may hold fewer samples than its stated rate, or round their times.
            self.rate_hz = SECOND / step_ns
        if empty := [wire for wire in wires if not counts[wire]]:
            raise CaptureError(
                f"{empty[0]} has no plain number in any row; move any unit from its fields to its "
                f'heading, as in "{empty[0]} [V]", or name another wire with --pin'
            )
        found = {
            wire: find_levels(counts[wire], wire in self._layout.volts_per_unit, self._threshold)
            for wire in wires
        }
        # Without a unit, noise or a spike looks like a second level, so the levels of the PWM
        # wire serve as the reference.
        pwm = found[wires[0]]
        for wire, levels in found.items():
            swing = (levels.high - levels.low) / (pwm.high - pwm.low or 1)
            # A wire with a different DC offset is mostly high, with a large swing at a reset.
            has_offset = swing > 0.5 and counts[wire].most_common(1)[0][0] > levels.threshold
            is_steady = swing <= LEVEL_WIDTH or (levels.low > pwm.threshold and not has_offset)
            if is_steady and pwm.low < pwm.high and not (levels.in_volts or pwm.in_volts):
                found[wire] = levels._replace(high=levels.low, threshold=pwm.threshold)
        return found

    def _value(self, wire: Wire, text: str) -> float | None:
        """Parses an analog field, and converts it to volts if its unit is known."""
        value = _number(text)
        return value and value * self._layout.volts_per_unit.get(wire, 1)

    def _changed_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Yields the first row, each row that differs from the previous one, and the last row.

        Raises `resolution_ns` to the longest interval that precedes a change.
        """
        before = None
        for row in rows:
            if not before:
                yield row
            elif row[2] != before[2]:
                before_ns = self._time_ns(before[1], before[0], None)
                step_ns = self._time_ns(row[1], row[0], before_ns) - before_ns
                if step_ns > self.resolution_ns:
                    self.resolution_ns = step_ns
                    self.rate_hz = self._layout.rate_hz or SECOND / step_ns
                yield row
            before = row
        if before:
            yield before

    def _changes(self, pins: Mapping[Wire, Role], track_resolution: bool) -> Iterator[Change]:
        wires = sorted(pins, key=pins.__getitem__)
        levels: Levels = (None,) * len(wires)
        transitions: dict[
            tuple[Levels, tuple[str, ...]], tuple[Levels, list[tuple[Role, bool | None]]]
        ] = {}
        number, text, time_ns = 0, "", None
        rows = self._rows(wires)
        for number, text, values in self._changed_rows(rows) if track_resolution else rows:
            if not (transition := transitions.get((levels, values))):
                if len(transitions) > MAX_CACHED_ROWS:
                    transitions.clear()
                self._time_ns(text, number, time_ns)
                found = tuple(
                    self._level(wire, pins[wire], field, before, number)
                    for wire, field, before in zip(wires, values, levels, strict=False)
                )
                pairs = zip(wires, found, levels, strict=True)
                changed = [(pins[wire], new) for wire, new, old in pairs if new is not old]
                transition = transitions[levels, values] = found, changed
            levels, changed = transition
            if changed:
                time_ns = self._time_ns(text, number, time_ns)
                for pin, level in changed:
                    yield time_ns, pin, level
        yield self._time_ns(text, number, time_ns), END, None

    def _level(
        self, wire: Wire, pin: Role, field: str, before: bool | None, number: int
    ) -> bool | None:
        """Converts a field to a logic level. `before` is the previous level, for hysteresis."""
        field = field.strip()
        if levels := self.levels.get(pin):
            if (value := self._value(wire, field)) is not None:
                above = value - levels.threshold
                in_hysteresis = before is not None and abs(above) < levels.hysteresis
                return before if in_hysteresis else above > 0
            if not field:
                # Keysight's exports can begin and end with rows that have no sample.
                return None
            raise CaptureError(f"{wire} is {field!r:.40}, not a number; {FIX_THE_LINE}", number)
        if field.lower() in LEVELS:
            return LEVELS[field.lower()]
        if (value := _number(field)) in (0, 1):
            return value == 1
        fix = "if it is a voltage, give --threshold"
        if value is None:
            fix = f"write only plain numbers in its column, or {FIX_THE_LINE}"
        raise CaptureError(f"{wire} is {field!r:.40}, not 0 or 1; {fix}", number)


def _number(text: str) -> float | None:
    with suppress(ValueError):
        if isfinite(value := float(normalise_number(text))):
            return value
    return None
