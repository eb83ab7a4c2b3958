"""The spellings of a time and of its unit in a CSV file."""

import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal, InvalidOperation

from ledbld.base.clock import MS, SECOND, US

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
