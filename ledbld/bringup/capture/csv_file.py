"""CSV files. sigrok and oscilloscopes write a row for each sample, and Saleae one per change."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from math import isfinite
from operator import itemgetter

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.csv_head import LEVELS, fields_of, is_comment, split_head
from ledbld.bringup.capture.csv_layout import find_layout
from ledbld.bringup.capture.csv_times import plain_number
from ledbld.bringup.capture.source import (
    END,
    EXPORT_AGAIN,
    CaptureError,
    Change,
    Lines,
    Reader,
    Wire,
)
from ledbld.bringup.capture.voltages import Voltages, find_voltages

HEAD_LINES = 300
# The meanings of so many different rows are kept, since a capture repeats a few of them.
MOST_REMEMBERED = 10_000
VOLTS_DIGITS = 2

Row = tuple[int, str, tuple[str, ...]]
"""The line's number, its time as written, and the fields of the chosen wires."""
Levels = tuple[bool | None, ...]


class CsvReader(Reader):
    """Reads a CSV file.

    `reread` gives the lines again from the first, since voltages need two passes.
    """

    def __init__(
        self,
        lines: Lines,
        reread: Callable[[], Lines],
        rate_hz: float | None,
        threshold_v: float | None,
    ) -> None:
        super().__init__()
        first_lines = list(islice(lines, HEAD_LINES))
        self._lines: Lines = chain(first_lines, lines)
        self._reread, self._threshold_v = reread, threshold_v
        self._head = split_head([line for _, line in first_lines])
        self._layout = find_layout(self._head, rate_hz)
        self.wires, self.rate_hz = self._layout.wires, self._layout.rate_hz

    def changes(self, pins: Mapping[Wire, str]) -> Iterator[Change]:
        if analog := list(filter(self._holds_voltages, pins)):
            self.voltages = {pins[wire]: found for wire, found in self._measure(analog).items()}
            self._lines = self._reread()
        return self._changes(pins)

    def _holds_voltages(self, wire: Wire) -> bool:
        if wire in self._layout.volts_per_unit or self._threshold_v is not None:
            return True
        column = int(wire.key)
        values = [_number(row[column]) for row in self._head.rows if len(row) > column]
        # One odd value is more likely damage.
        return sum(value not in (0, 1, None) for value in values) > 1

    def _rows(self, wires: list[Wire]) -> Iterator[Row]:
        """Yields the rows. With no time column, it leaves out repeats, except for the last row."""
        separator, width, time_column = (
            self._head.separator,
            self._layout.width,
            self._layout.time_column,
        )
        # With a single column, itemgetter would not give a tuple.
        pick = itemgetter(*(int(wire.key) for wire in wires), int(wires[0].key))
        count, number, last_line, values = -1, 0, None, ()
        for number, line in islice(self._lines, self._head.first_row_number - 1, None):
            if line == last_line:
                count += 1
                continue
            fields = line.split(separator)
            if fields[-1] == "" and len(fields) == width + 1:
                fields.pop()
            if len(fields) != width or '"' in line or line < "+":
                if not (fields := self._unusual_row(line, number)):
                    continue
            elif time_column is not None and not fields[time_column] and not any(fields):
                continue
            count, last_line, values = count + 1, line, pick(fields)
            yield number, str(count) if time_column is None else fields[time_column], values
        if time_column is None:
            yield number, str(count), values

    def _unusual_row(self, line: str, number: int) -> list[str]:
        """Returns the fields of a row that plain splitting gets wrong, or none for no row."""
        separator, width = self._head.separator, self._layout.width
        if is_comment(line, separator) or not (fields := fields_of(line, separator)):
            return []
        if len(fields) > width:
            raise CaptureError(
                f"the row has {len(fields)} fields, and the heading has {width}; if its numbers "
                "have decimal commas, export them with points or in quotes",
                number,
            )
        with suppress(csv.Error):
            if len(next(csv.reader([line], delimiter=separator))) >= width:
                return fields + [""] * (width - len(fields))
        found = len(self.wires) - (width - len(fields))
        problem = f"the row has {max(found, 0)} of its {len(self.wires)} levels"
        raise CaptureError(f"{problem}; {EXPORT_AGAIN}", number)

    def _time_ns(self, text: str, number: int, earliest_ns: int | None) -> int:
        try:
            time_ns = self._layout.to_ns(text)
        except (ValueError, ArithmeticError):
            raise CaptureError(f"{text!r:.40} is no time; {EXPORT_AGAIN}", number) from None
        if earliest_ns is not None and time_ns < earliest_ns:
            raise CaptureError(f"the time runs backward at {text}; {EXPORT_AGAIN}", number)
        return time_ns

    def _measure(self, wires: list[Wire]) -> dict[Wire, Voltages]:
        """Reads the whole file for each wire's levels, and for the longest step in time."""
        counts: dict[Wire, Counter[float]] = {wire: Counter() for wire in wires}
        rows, time_ns, step_ns = self._rows(wires), None, 1
        while block := list(islice(rows, MOST_REMEMBERED)):
            for number, text, _ in block:
                before_ns, time_ns = time_ns, self._time_ns(text, number, time_ns)
                if before_ns is not None and time_ns - before_ns > step_ns:
                    step_ns = time_ns - before_ns
            for place, wire in enumerate(wires):
                for text, count in Counter(values[place] for _, _, values in block).items():
                    if (volts := self._volts(wire, text)) is not None:
                        counts[wire][float(f"{round(volts, VOLTS_DIGITS):.4g}")] += count
        if self._layout.time_column is not None:
            # An export may hold fewer samples than its stated rate, or round their times.
            self.rate_hz = SECOND / step_ns
        if empty := [wire for wire in wires if not counts[wire]]:
            raise CaptureError(f"{empty[0]} has no voltage in any row; {EXPORT_AGAIN}")
        return {wire: find_voltages(counts[wire], self._threshold_v) for wire in wires}

    def _volts(self, wire: Wire, text: str) -> float | None:
        value = _number(text)
        return value and value * self._layout.volts_per_unit.get(wire, 1)

    def _changes(self, pins: Mapping[Wire, str]) -> Iterator[Change]:
        wires = sorted(pins, key=pins.__getitem__)
        levels: Levels = (None,) * len(wires)
        steps: dict[
            tuple[Levels, tuple[str, ...]], tuple[Levels, list[tuple[str, bool | None]]]
        ] = {}
        number, text, time_ns = 0, "", None
        for number, text, values in self._rows(wires):
            if not (step := steps.get((levels, values))):
                if len(steps) > MOST_REMEMBERED:
                    steps.clear()
                self._time_ns(text, number, time_ns)
                found = tuple(
                    self._level(wire, pins[wire], field, before, number)
                    for wire, field, before in zip(wires, values, levels, strict=False)
                )
                pairs = zip(wires, found, levels, strict=True)
                changed = [(pins[wire], new) for wire, new, old in pairs if new is not old]
                step = steps[levels, values] = found, changed
            levels, changed = step
            if changed:
                time_ns = self._time_ns(text, number, time_ns)
                for pin, level in changed:
                    yield time_ns, pin, level
        yield self._time_ns(text, number, time_ns), END, None

    def _level(
        self, wire: Wire, pin: str, field: str, before: bool | None, number: int
    ) -> bool | None:
        field = field.strip()
        if voltages := self.voltages.get(pin):
            if (volts := self._volts(wire, field)) is not None:
                above_v = volts - voltages.threshold_v
                keeps = before is not None and abs(above_v) < voltages.hysteresis_v
                return before if keeps else above_v > 0
            if not field:
                # Keysight's exports can begin and end with rows that have no sample.
                return None
            raise CaptureError(f"{wire} is {field!r:.40}, not a voltage; {EXPORT_AGAIN}", number)
        if field.lower() in LEVELS:
            return LEVELS[field.lower()]
        if (value := _number(field)) in (0, 1):
            return value == 1
        fix = EXPORT_AGAIN if value is None else "if it is a voltage, give --threshold"
        raise CaptureError(f"{wire} is {field!r:.40}, not 0 or 1; {fix}", number)


def _number(text: str) -> float | None:
    with suppress(ValueError):
        if isfinite(value := float(plain_number(text))):
            return value
    return None
