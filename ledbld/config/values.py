"""The pydantic types and validators for the fields in `schema`."""

import re
from datetime import time
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Strict, Tag

from ledbld.config.constants import GENERIC, KERNEL, MAX_LEVELS, MAX_PANELS, WEEK_S
from ledbld.policy.curve import Points
from ledbld.policy.fade import MAX_FADE_MS


def _check_zero_or_from_1(value: float) -> float:
    if 0 < value < 1:
        raise ValueError("use 1 or more, or 0 for never")
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _normalise_part(value: Any) -> Any:
    """Normalises `chip`: part numbers to upper case, "generic" and "kernel" to lower case."""
    if not isinstance(value, str):
        return value
    return _lower(value) if _lower(value) in (GENERIC, KERNEL) else value.strip().upper()


def _whole_float_to_int(value: Any) -> Any:
    """Converts a whole float to an integer, since TOML parses 24e6 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _expand_pin(value: Any) -> Any:
    """Expands the string form of a pin to a table."""
    if isinstance(value, dict):
        return value
    if not isinstance(value, str):
        raise ValueError(
            'a pin is a line name, { chip = "label", line = 17 }, "tied-high" or "tied-low"'
        )
    tie = _lower(value).replace("_", "-").replace(" ", "-")
    return {"line": tie if tie in ("tied-high", "tied-low") else value}


def _time_of_day(value: Any) -> str:
    """Normalises a string or a TOML local time to "HH:MM"."""
    text = value.isoformat() if isinstance(value, time) else str(value).strip()
    if not (match := re.fullmatch(r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])(:00)?", text)):
        raise ValueError('write hours and minutes of the 24-hour clock, as in "06:30"')
    return f"{int(match[1]) % 24:02}:{match[2]}"


def _check_rising(points: Points) -> Points:
    """Checks that x increases strictly and that y never decreases."""
    for (x0, y0), (x1, y1) in pairwise(points):
        if x1 <= x0 or y1 < y0:
            raise ValueError(
                f"[{x1:g}, {y1:g}] cannot follow [{x0:g}, {y0:g}]; sort the points so that the "
                "first number rises and the second never falls"
            )
    return points


def _check_full_range(curve: str | Points) -> str | Points:
    """Checks that a table of points rises from [0, 0] to [100, 100]."""
    if not isinstance(curve, str):
        _check_rising(curve)
        if (curve[0], curve[-1]) != ((0, 0), (100, 100)):
            raise ValueError(
                "the points are [level %, light %] and must run from [0, 0] to [100, 100]; "
                "limit the brightness with floor_percent and ceiling_percent"
            )
    return curve


def _name_or(other: str) -> Discriminator:
    """Selects the union's string member or the one tagged `other`, to report one error only."""
    return Discriminator(lambda value: "<name>" if isinstance(value, str) else other)


AnyCase = BeforeValidator(_lower)
Name = Annotated[str, Field(min_length=1, max_length=255, pattern=r"^[^\x00]*$")]
DeviceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_:.@-]{0,62}$")]
DevicePattern = Annotated[str, Field(pattern=r"^[A-Za-z0-9_*?][A-Za-z0-9_:.@*?-]{0,62}$")]
Index = Annotated[int, Field(ge=0, le=65_535)]
Percent = Annotated[float, Field(ge=0, le=100)]
NonZeroPercent = Annotated[float, Field(gt=0, le=100)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
DelayMs = Annotated[float, Field(ge=0, le=60_000)]
IntervalMs = Annotated[float, Field(ge=10, le=60_000)]
FadeMs = Annotated[int, Field(ge=0, le=MAX_FADE_MS)]
Seconds = Annotated[float, Field(gt=0, le=WEEK_S)]
Point = Annotated[tuple[Annotated[float, Field(ge=0)], Percent], Strict(False)]
PointTable = Annotated[list[Point], Field(min_length=2, max_length=1024)]
Part = Annotated[str, BeforeValidator(_normalise_part)]
PinShorthand = BeforeValidator(_expand_pin)
Line = Annotated[
    Annotated[Name, Tag("<name>")] | Annotated[Index, Tag("<offset>")], _name_or("<offset>")
]
Channel = Annotated[
    Annotated[str, Field(pattern=r"^[A-Za-z0-9_:.-]{1,63}$"), Tag("<name>")]
    | Annotated[Index, Tag("<number>")],
    _name_or("<number>"),
]
BoardValue = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[float, Tag("<number>")], _name_or("<number>"), AnyCase
]
Curve = Annotated[
    Annotated[Literal["cie1931", "linear"], Tag("<name>")] | Annotated[PointTable, Tag("<points>")],
    _name_or("<points>"),
    AnyCase,
    AfterValidator(_check_full_range),
]
LuxCurve = Annotated[PointTable, AfterValidator(_check_rising)]
ClockHz = Annotated[int, BeforeValidator(_whole_float_to_int), Field(ge=1000, le=1_000_000_000)]
MaxLevel = Annotated[int, Field(ge=2, le=MAX_LEVELS)]
LongSeconds = Annotated[float, Field(ge=1, le=WEEK_S)]
LongSecondsOrZero = Annotated[float, Field(ge=0, le=WEEK_S), AfterValidator(_check_zero_or_from_1)]
TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
PanelCount = Field(min_length=1, max_length=MAX_PANELS)
