"""Determines what each column of a CSV file contains.

| Written by | Headings |
|---|---|
| Saleae Logic | `Time [s],Channel 0` |
| sigrok | `; Channels (2/8): D0, D1`, and often no column of times |
| Keysight | `x-axis,1,2` over `second,Volt,Volt` |
| Rigol | `X,CH1,Start,Increment` over `Sequence,Volt,-1e-3,4e-8`; `CH1V,t0 =-1e-3,tInc = 4e-8` |
| Siglent | `Source,CH1` over `Second,Value` |
| Tektronix | `Horizontal Units,s` above `TIME,CH1`; or no heading, and settings beside the rows |
"""

import re
from contextlib import suppress
from dataclasses import dataclass

from ledbld.base.clock import MS, SECOND, US
from ledbld.bringup.capture.csv_header import (
    NUMBER,
    Head,
    ToNs,
    has_own_unit,
    normalise_number,
    time_converter,
    unit_ns,
    unit_of_heading,
)
from ledbld.bringup.capture.reader import LAYOUT_FIX, CaptureError, Wire, invalid_time, rate_in

TIME = re.compile(r"(times?|time ?stamp|zeit|t|x|x-axis)( *[\[(].*)?", re.I)
INDEX = re.compile(r"|#|index|idx|id|no\.?|nr\.?|row|unnamed: 0|sequence|samples?( .*)?", re.I)
RATE_SETTING = r"(?:META |\W*)sampl(?:e|ing) ?rate\W*"
TIME_UNIT_SETTING = "Horizontal Units?|X ?Units?"
VOLTS = {"v": 1, "volt": 1, "volts": 1, "value": 1, "mv": 0.001}
WITH_VOLTS = re.compile(r"(.+?) *(?:[\[(](m?V|Volts?)[\])]|(?<=CH\d)(V))", re.I)
ONE_COLUMN_FIX = 'keep only the column of the PWM, under the one line "PWM", and give --sample-rate'
# Tektronix repeats the settings, the time and an empty column for each channel.
TEKTRONIX_COLUMNS = 6


@dataclass
class Layout:
    """The meaning of each column of a CSV file, and how to convert its times."""

    wires: list[Wire]
    """The `key` of each wire is its column index."""
    volts_per_unit: dict[Wire, float]
    """The scale factor of each wire whose heading indicates a voltage."""
    width: int
    time_column: int | None
    """None if there is not a valid time column, and the rows are consecutive samples."""
    to_ns: ToNs
    """Converts the time field or, without a time column, the zero-based row index."""
    rate_hz: float | None


def find_layout(head: Head, given_rate_hz: float | None) -> Layout:
    """Identifies the time column and the wires. `given_rate_hz` is the user's --sample-rate."""
    names, units = _names_and_units(head)
    start_s, step_s = _pop_rigol_timing(names, units)
    stated_hz = 1 / step_s if step_s else rate_in(head.text_after(RATE_SETTING) or "")
    time_column = _time_column(head, names, units)

    wires, volts_per_unit = [], {}
    for column, name in enumerate(names):
        if column == time_column or INDEX.fullmatch(name):
            continue
        if unit_of_heading(name) or name.lower() == "time":
            raise CaptureError(f"it has a time column for each wire; {LAYOUT_FIX}")
        unit = "".join(units[column : column + 1])
        if with_volts := WITH_VOLTS.fullmatch(name):
            name, unit = with_volts[1], with_volts[2] or with_volts[3]
        elif re.fullmatch(r"CH\d", name) and head.setting(TIME_UNIT_SETTING):
            unit = unit or "V"
        wires.append(wire := Wire(name, column))
        if unit.lower() in VOLTS:
            volts_per_unit[wire] = VOLTS[unit.lower()]

    rate_hz = stated_hz or given_rate_hz
    unit_of_column: float | None
    if time_column is None:
        first, unit_of_column = "0", _sample_ns(rate_hz)
    else:
        first = head.rows[0][time_column]
        headings = names[time_column], "".join(units[time_column : time_column + 1])
        unit_of_column = _time_unit_ns(head, first, headings, rate_hz, bool(volts_per_unit))
        _reject_thousands_separators(head, time_column)
    try:
        to_ns = time_converter(first, unit_of_column, round(start_s * SECOND))
    except (ValueError, ArithmeticError):
        raise invalid_time(first, head.first_row_number) from None
    counts_samples = unit_of_column == SECOND / rate_hz if rate_hz else False
    known_hz = rate_hz if counts_samples and not stated_hz else stated_hz
    return Layout(wires, volts_per_unit, len(names), time_column, to_ns, known_hz)


def _names_and_units(head: Head) -> tuple[list[str], list[str]]:
    """Returns a name for each column, and a unit for each if the file has a line of units."""
    width, skipped = len(head.rows[0]), head.first_column
    if channels := head.sigrok_channels:
        time = head.headings[0][0] if head.headings else "time"
        # By default, sigrok's heading has each channel's unit, such as "logic" or "V DC".
        units = [unit.partition(" ")[0] for unit in next(iter(head.headings), [])]
        names = [time] * (width > len(channels)) + channels
        return names, [unit if unit in ("V", "mV") else "" for unit in units]
    if skipped and not head.lines_above:
        sources = ["", *head.setting("Source")]
        names = [""] * skipped + ["Second"] + [""] * (width - skipped - 1)
        for count, column in enumerate(range(skipped + 1, width, TEKTRONIX_COLUMNS), 1):
            names[column] = "".join(sources[column - skipped :][:1]) or f"CH{count}"
        return names, ["V"] * width
    if not head.headings:
        raise CaptureError(f"it has no heading; {LAYOUT_FIX}", head.first_row_number)
    nearest, *others = ([""] * skipped + fields[skipped:] for fields in head.headings)
    labels = [field.strip("[]()") for field in nearest]
    if not (unit_ns(labels[skipped]) or labels[skipped].lower() == "sequence"):
        return nearest, []
    if others and TIME.fullmatch(others[0][skipped]):
        return others[0], labels
    if not all(label.lower() in (*VOLTS, "") for label in labels[skipped + 1 : width]):
        return nearest, []
    named = (names for names in others if re.fullmatch(r"|source", names[skipped], re.I))
    numbered = [""] * (skipped + 1) + [f"CH{count}" for count in range(1, len(labels) - skipped)]
    return next(named, numbered), labels


def _pop_rigol_timing(names: list[str], units: list[str]) -> tuple[float, float | None]:
    """Removes Rigol's start time and sample interval from `names`, and returns them in seconds."""
    stated: dict[str, str] = {}
    while names and (match := re.fullmatch(r"(Start|Increment)|(t0|tInc) *= *(.*)", names[-1])):
        if match[1] and not units:
            break
        names.pop()
        stated[match[1] or match[2]] = match[3] or "".join(units[len(names) :][:1])
    if not stated:
        return 0, None
    with suppress(ValueError):
        start_s = float(normalise_number(stated.get("Start") or stated.get("t0", "")))
        step_s = float(normalise_number(stated.get("Increment") or stated.get("tInc", "")))
        if 1e-15 < step_s < 1e6 and abs(start_s) < 1e6:
            return start_s, step_s
    raise CaptureError(f"its heading lacks a valid start time or sample interval; {ONE_COLUMN_FIX}")


def _time_column(head: Head, names: list[str], units: list[str]) -> int | None:
    """Returns the index of the time column, failing that of a sample counter, otherwise None."""
    row, index = head.rows[0], None
    for column in range(head.first_column, min(len(names), len(row))):
        name, unit = names[column], "".join(units[column : column + 1])
        if unit_of_heading(name) or unit_ns(unit) or has_own_unit(row[column]):
            return column
        if TIME.fullmatch(name):
            return column
        values = head.column(column)
        counts_rows = [str(count) for count in range(len(values) + 1)]
        # A title can stand where the heading should, so the name alone does not make an index.
        is_index = INDEX.fullmatch(name) and all(map(_is_integer, values))
        if is_index or (len(values) > 2 and values in (counts_rows[1:], counts_rows[:-1])):
            index = column if INDEX.fullmatch(name) and row[column] else index
        elif _is_increasing(values) and not (WITH_VOLTS.fullmatch(name) or unit.lower() in VOLTS):
            raise CaptureError(
                f"the column {repr(name[:40]) if name else column + 1} seems to hold times, in "
                f"an unknown unit; {LAYOUT_FIX}",
                head.first_row_number,
            )
        else:
            later = (other for other, name in enumerate(names[: len(row)]) if unit_of_heading(name))
            return next(later, index)
    return index


def _is_integer(field: str) -> bool:
    with suppress(ValueError):
        return not field or float(normalise_number(field)).is_integer()
    return False


def _is_increasing(fields: list[str]) -> bool:
    with suppress(ValueError):
        values = [float(normalise_number(field)) for field in fields]
        return len(set(values)) > 2 and values == sorted(values)
    return False


def _sample_ns(rate_hz: float | None) -> float:
    if not rate_hz:
        raise CaptureError(
            "it has no column of times and states no rate; give --sample-rate, which is 1 over "
            "the time between two rows"
        )
    return SECOND / rate_hz


def _time_unit_ns(
    head: Head, first: str, headings: tuple[str, str], rate_hz: float | None, has_volts: bool
) -> float | None:
    """Returns the nanoseconds in one unit of the time column, or None if each field has a unit.

    `first` is the column's first field, and `headings` holds the column's name and unit.
    """
    name, unit = headings
    if has_own_unit(first):
        return None
    if rate_hz and head.sigrok_channels:
        if first.isdigit() and int(first):
            # libsigrok 0.5 truncates the period to an integer and accumulates it, so the time in
            # the first row is one period.
            return _sample_ns(rate_hz) / int(first)
        if name.lower() == "time":
            # sigrok uses the coarsest unit that can distinguish two samples.
            fine_enough = (each for each in (SECOND, MS, US, 1) if each <= _sample_ns(rate_hz))
            return max(fine_enough, default=0.001)
    setting = "".join(head.setting(TIME_UNIT_SETTING)[:1])
    if stated_ns := unit_of_heading(name) or unit_ns(unit) or unit_ns(setting):
        return stated_ns
    if INDEX.fullmatch(unit or name):
        return _sample_ns(rate_hz)
    if name == "X" and has_volts:
        # Rigol's DS1000D.
        return SECOND
    raise CaptureError(
        f'the time column {name!r:.40} has no known unit; name it "Time [s]", or the same '
        "with ms, us or ns"
    )


def _reject_thousands_separators(head: Head, column: int) -> None:
    marked = [
        field for field in head.column(column) if re.fullmatch(NUMBER, field) and "," in field
    ]
    if marked and all(re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", each) for each in marked):
        raise CaptureError(
            f"in the time {marked[0]!r}, the comma may mark thousands or decimals; write the "
            "times with a decimal point, and with no other mark"
        )
