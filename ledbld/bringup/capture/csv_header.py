"""Splits the first lines of a CSV file into comments, settings, headings and rows of data."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal, InvalidOperation

from ledbld.base.clock import MS, SECOND, US
from ledbld.bringup.capture.source import MEND_THE_LINE, TWO_COLUMNS, CaptureError

ToNs = Callable[[str], int]
"""Turns a field into nanoseconds, or raises ValueError or ArithmeticError."""

_PREFIXES_NS = {"": SECOND, "m": MS, "u": US, "n": 1, "p": 0.001}
_PREFIXES_NS |= {"milli": MS, "micro": US, "mikro": US, "nano": 1, "pico": 0.001}
# The micro sign, the Greek letter, and what is left of either in a file that is not UTF-8.
_PREFIXES_NS |= dict.fromkeys(("\u00b5", "\u03bc", "\u00e2\u00b5", "\ufffd", "\ufffd\ufffd"), US)
_UNIT = re.compile(rf"({'|'.join(_PREFIXES_NS)}) ?(?:s|secs?\.?|seconds?|sek|sekunden?)")
NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d{1,3})?"
CALENDAR = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d*))?(.*)")
# A float has 16 digits, which keeps the nanoseconds of a time up to this.
LONGEST_FLOAT_NS = 10**15


def unit_ns(text: str) -> float | None:
    """Returns the nanoseconds in a unit such as "ms" or "Second", or None if it is no unit."""
    match = _UNIT.fullmatch(text.strip().lower())
    return _PREFIXES_NS[match[1]] if match else None


def unit_of_heading(heading: str) -> float | None:
    """Returns the unit in a heading such as "Time [sec]", "t/µs", "time_ns" or "Second"."""
    if in_brackets := re.fullmatch(r".*[\[(<](.*)[\])>]", heading):
        return unit_ns(in_brackets[1])
    if suffixed := re.fullmatch(r"(?:t|time\w*?|zeit)(?: in |[ _/,.-]+)(.+)", heading, re.I):
        return unit_ns(suffixed[1])
    # A wire may well be called "S" or "NS".
    return unit_ns(heading) if len(heading) > 2 else None


def has_own_unit(field: str) -> bool:
    """Returns whether a field is a time with its unit, or a date and a time of day."""
    match = re.fullmatch(rf"{NUMBER}(.+)", field)
    return bool(CALENDAR.fullmatch(field) or (match and unit_ns(match[1])))


def plain_number(text: str) -> str:
    """Returns a number as Python writes it."""
    return text.strip().replace(",", ".").replace("−", "-")


def converter(first: str, column_unit_ns: float | None, start_ns: int = 0) -> ToNs:
    """Returns the fastest conversion for a column whose first field is `first`."""
    if CALENDAR.fullmatch(first):
        began_ns = _calendar_ns(first)
        return lambda text: _calendar_ns(text) - began_ns

    def exactly(text: str) -> int:
        match = re.fullmatch(rf"({NUMBER})(.*)", text.strip())
        unit = match and (unit_ns(match[2]) if match[2] else column_unit_ns)
        if not (match and unit):
            raise InvalidOperation
        return start_ns + round(Decimal(plain_number(match[1])) * Decimal(str(unit)))

    if not column_unit_ns or has_own_unit(first) or abs(exactly(first)) > LONGEST_FLOAT_NS:
        return exactly

    def quickly(text: str) -> int:
        try:
            return start_ns + round(float(text.replace(",", ".")) * column_unit_ns)
        except ValueError:
            return exactly(text)

    return quickly


def _calendar_ns(text: str) -> int:
    if not (match := CALENDAR.fullmatch(text.strip())):
        raise ValueError(text)
    # Python's own times end at the microsecond.
    whole, fraction, zone = match.groups("")
    seconds = int(datetime.fromisoformat(whole + zone).timestamp())
    return seconds * SECOND + int(fraction[:9].ljust(9, "0"))


# The comma is last, since it can be a decimal comma beside any of the others.
SEPARATORS = "\t;|,"
LEVELS = dict.fromkeys(("0", "l", "low", "false"), False) | dict.fromkeys("xz")
LEVELS |= dict.fromkeys(("1", "h", "high", "true"), True)
# Tektronix's and Siglent's older models write their settings to the left of the samples.
SETTINGS_COLUMNS = 3


def fields_of(line: str, separator: str) -> list[str]:
    """Returns a line's fields, without their spaces and without the empty ones at its end."""
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    fields = [field.strip().strip("\ufeff\u200b\x1a") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def is_comment(line: str, separator: str) -> bool:
    return line.lstrip().startswith(("#", "//", "%", "; " if separator == ";" else ";"))


def _is_data(fields: list[str]) -> bool:
    filled = [field for field in fields if field]
    numbers = [bool(re.fullmatch(NUMBER, field)) or has_own_unit(field) for field in filled]
    levels = sum(field.lower() in LEVELS and not field.isdigit() for field in filled)
    return bool(numbers) and numbers[0] and 2 * (sum(numbers) + levels) >= len(filled)


@dataclass
class Head:
    separator: str
    first_column: int
    """Columns before this hold settings, and no samples."""
    lines_above: list[str]
    """All lines before the first row of data."""
    rows: list[list[str]]
    """The first rows of data."""

    @property
    def first_row_number(self) -> int:
        return len(self.lines_above) + 1

    @property
    def headings(self) -> list[list[str]]:
        """The lines above the data that could name its columns, as fields. The nearest is first."""
        found = []
        for line in reversed(self.lines_above):
            fields = fields_of(line.lstrip("#%/ "), self.separator)
            # NumPy writes the heading as a comment.
            fits = len(fields) == len(self.rows[0]) > 1 and line[0] != ";"
            if fields[self.first_column :] and (fits or not is_comment(line, self.separator)):
                found.append(fields)
        return found

    @property
    def sigrok_channels(self) -> list[str]:
        listed = self.text_after(r"; *Channels.*?: ")
        return listed.split(", ") if listed else []

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows if len(row) > place]

    def setting(self, name: str) -> list[str]:
        """Returns the fields after a setting's name, which `name` matches, or an empty list."""
        above = [fields_of(line, self.separator) for line in self.lines_above]
        for fields in above + self.rows * bool(self.first_column):
            if fields and re.fullmatch(rf"(?:{name}) *:?", fields[0], re.I):
                return fields[1:]
        return []

    def text_after(self, start: str) -> str | None:
        """Returns the rest of the first line above the data that begins with this pattern."""
        matches = (re.match(rf"{start}(.*)", line, re.I) for line in self.lines_above)
        return next((match[1] for match in matches if match), None)


def split_head(lines: list[str]) -> Head:
    """Finds the first row of data, and with it the separator."""
    written = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not written:
        raise CaptureError("it is empty; check the path, or capture again")
    first_line = written[0][1]
    stated = re.fullmatch(r'"?sep=(.)"?\W*', first_line, re.I)
    beside = re.match(r'"?Record Length"?([\t;,])(.*?\1){2} *[^\s,;]+ *\1 *[^\s,;]', first_line)
    first_column = SETTINGS_COLUMNS if beside else 0
    under_a_time_heading = False
    for number, line in written:
        known = stated or beside
        separator = known[1] if known else next((each for each in SEPARATORS if each in line), ",")
        fields = fields_of(line, separator)[first_column:]
        if is_comment(line, separator) or not fields:
            continue
        if under_a_time_heading and _is_data(fields[1:]) and not _is_data(fields[:1]):
            raise CaptureError(f"{fields[0]!r:.40} is no time; {MEND_THE_LINE}", number)
        under_a_time_heading = bool(unit_of_heading(fields[0]))
        if _is_data(fields[:2] if beside else fields):
            rows = (fields_of(each, separator) for each in lines[number - 1 :])
            data = [row for row in rows if _is_data(row[first_column : first_column + 2])]
            return Head(separator, first_column, lines[: number - 1], data or [fields])
    for number, line in written:
        if len(words := line.split()) > 1 and _is_data(words):
            raise CaptureError(f"spaces separate its fields; {TWO_COLUMNS}", number)
    if len(written) == 1 and re.match(r"\W*time", first_line, re.I):
        raise CaptureError("it has a heading and no rows; capture again, and export all of it")
    raise CaptureError(
        f"{first_line!r:.60} is the heading of no VCD, CSV or sigrok file, and no row of numbers "
        f"follows it; {TWO_COLUMNS}",
        written[0][0],
    )
