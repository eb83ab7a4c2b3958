"""Parses the start of a CSV file, and the notations for numbers and times that it can use.

`split_head` separates the comments, settings and headings from the first rows of data.
`time_converter` builds the function that converts the time column to nanoseconds.
"""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal, InvalidOperation

from ledbld.base.clock import MS, SECOND, US
from ledbld.bringup.capture.reader import LAYOUT_FIX, CaptureError, invalid_time

ToNs = Callable[[str], int]
"""Converts a field to nanoseconds, or raises ValueError or ArithmeticError."""

_PREFIXES_NS = {"": SECOND, "m": MS, "u": US, "n": 1, "p": 0.001}
_PREFIXES_NS |= {"milli": MS, "micro": US, "mikro": US, "nano": 1, "pico": 0.001}
# The micro sign, the Greek letter, and what is left of either in a file that is not UTF-8.
_PREFIXES_NS |= dict.fromkeys(("\u00b5", "\u03bc", "\u00e2\u00b5", "\ufffd", "\ufffd\ufffd"), US)
_UNIT = re.compile(rf"({'|'.join(_PREFIXES_NS)}) ?(?:s|secs?\.?|seconds?|sek|sekunden?)")
NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d{1,3})?"
CALENDAR = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d*))?(.*)")
# A float has 16 significant digits, so it keeps nanosecond precision up to this time.
MAX_FLOAT_NS = 10**15

# The comma is last, because with any other separator it can be a decimal comma.
SEPARATORS = "\t;|,"
LEVELS = dict.fromkeys(("0", "l", "low", "false"), False) | dict.fromkeys("xz")
LEVELS |= dict.fromkeys(("1", "h", "high", "true"), True)
# Tektronix's and Siglent's older models write their settings to the left of the samples.
SETTINGS_COLUMNS = 3


def unit_ns(text: str) -> float | None:
    """Returns the nanoseconds in a unit such as "ms" or "Second", or None for any other text."""
    match = _UNIT.fullmatch(text.strip().lower())
    return _PREFIXES_NS[match[1]] if match else None


def unit_of_heading(heading: str) -> float | None:
    """Returns the unit, in ns, of a heading such as "Time [sec]", "t/µs", "time_ns" or "Second"."""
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


def normalise_number(text: str) -> str:
    """Replaces a decimal comma and a Unicode minus sign, so that `float` accepts the text."""
    return text.strip().replace(",", ".").replace("−", "-")


def time_converter(first: str, column_unit_ns: float | None, start_ns: int = 0) -> ToNs:
    """Returns the fastest conversion that suits a time column whose first field is `first`.

    `column_unit_ns` is None if each field has its own unit. `start_ns` is added to numeric times.
    """
    if CALENDAR.fullmatch(first):
        origin_ns = _calendar_ns(first)
        return lambda text: _calendar_ns(text) - origin_ns

    def convert_exactly(text: str) -> int:
        match = re.fullmatch(rf"({NUMBER})(.*)", text.strip())
        unit = match and (unit_ns(match[2]) if match[2] else column_unit_ns)
        if not (match and unit):
            raise InvalidOperation
        return start_ns + round(Decimal(normalise_number(match[1])) * Decimal(str(unit)))

    if not column_unit_ns or has_own_unit(first) or abs(convert_exactly(first)) > MAX_FLOAT_NS:
        return convert_exactly

    def convert_with_float(text: str) -> int:
        try:
            return start_ns + round(float(text.replace(",", ".")) * column_unit_ns)
        except ValueError:
            return convert_exactly(text)

    return convert_with_float


def _calendar_ns(text: str) -> int:
    if not (match := CALENDAR.fullmatch(text.strip())):
        raise ValueError(text)
    # datetime has only microsecond resolution, so the fraction is handled separately.
    whole, fraction, zone = match.groups("")
    seconds = int(datetime.fromisoformat(whole + zone).timestamp())
    return seconds * SECOND + int(fraction[:9].ljust(9, "0"))


def fields_of(line: str, separator: str) -> list[str]:
    """Splits a line into fields, stripping whitespace and dropping trailing empty fields."""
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
    """Returns whether a row starts with a number and is at least half numbers or logic levels."""
    filled = [field for field in fields if field]
    numbers = [bool(re.fullmatch(NUMBER, field)) or has_own_unit(field) for field in filled]
    levels = sum(field.lower() in LEVELS and not field.isdigit() for field in filled)
    return bool(numbers) and numbers[0] and 2 * (sum(numbers) + levels) >= len(filled)


@dataclass
class Head:
    """The start of a CSV file, split at the first row of data."""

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
        """The fields of each line that could be a column heading, nearest to the data first."""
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
        """The channel names in sigrok's header comment. Empty for any other file."""
        listed = self.text_after(r"; *Channels.*?: ")
        return listed.split(", ") if listed else []

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if len(row) > index]

    def setting(self, name: str) -> list[str]:
        """Returns the fields after the setting that the pattern `name` matches, or []."""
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
    """Finds the first row of data and the field separator."""
    non_empty = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not non_empty:
        raise CaptureError("it is empty; check the path, or capture again")
    first_line = non_empty[0][1]
    sep_directive = re.fullmatch(r'"?sep=(.)"?\W*', first_line, re.I)
    # Matches if the settings are written beside the samples, in the first columns.
    inline = re.match(r'"?Record Length"?([\t;,])(.*?\1){2} *[^\s,;]+ *\1 *[^\s,;]', first_line)
    first_column = SETTINGS_COLUMNS if inline else 0
    under_a_time_heading = False
    for number, line in non_empty:
        known = sep_directive or inline
        separator = known[1] if known else next((each for each in SEPARATORS if each in line), ",")
        fields = fields_of(line, separator)[first_column:]
        if is_comment(line, separator) or not fields:
            continue
        if under_a_time_heading and _is_data(fields[1:]) and not _is_data(fields[:1]):
            raise invalid_time(fields[0], number)
        under_a_time_heading = bool(unit_of_heading(fields[0]))
        if _is_data(fields[:2] if inline else fields):
            rows = (fields_of(each, separator) for each in lines[number - 1 :])
            data = [row for row in rows if _is_data(row[first_column : first_column + 2])]
            return Head(separator, first_column, lines[: number - 1], data or [fields])
    for number, line in non_empty:
        if len(words := line.split()) > 1 and _is_data(words):
            raise CaptureError(f"its fields are separated by spaces; {LAYOUT_FIX}", number)
    if len(non_empty) == 1 and re.match(r"\W*time", first_line, re.I):
        raise CaptureError("it has a heading and no rows; capture again, and export all of it")
    raise CaptureError(
        f"{first_line!r:.60} is not the start of a VCD, CSV or sigrok file, and no row of "
        f"numbers follows it; {LAYOUT_FIX}",
        non_empty[0][0],
    )
