"""Finds the raw values of a kernel backlight device that are visible and give legal pulses."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from ledbld.backend.ports import BacklightInfo, PwmTable
from ledbld.base.clock import SECOND
from ledbld.chips.chip import Chip
from ledbld.config.schema import PwmChannel
from ledbld.policy.pulses import Pulses
from ledbld.policy.raw_levels import RawRange
from ledbld.pwm.base import Controller
from ledbld.pwm.catalog import controller_for
from ledbld.pwm.ratio import RatioOnly
from ledbld.pwm.unknown import Unknown


class UsableRange(NamedTuple):
    """The usable raw values, and any warnings to log about them."""

    usable: RawRange
    warnings: Sequence[str] = ()


def usable_range(chip: Chip, info: BacklightInfo) -> UsableRange:
    """Returns the raw values that ledbld may write to the device that `info` describes."""
    first_visible = min(info.quirks.first_visible, info.max_raw)
    full = RawRange(
        first_visible, info.max_raw, info.max_raw, info.linear, info.quirks.default_floor_percent
    )
    if info.table and isinstance(controller := _controller(info.table), RatioOnly):
        full = full._replace(lowest=_first_nonzero_duty(info.table, controller, info.max_raw))
    elif info.table:
        return _range_from_pulse_limits(chip, info.name, info.table, full)
    if not chip.config.limits:
        return UsableRange(full)
    warning = (
        f"The device tree gives no period and table for {info.name!r}, so its pulses are not "
        "checked against [limits]. Measure them with `ledbld verify`, and set "
        "brightness.floor_percent."
    )
    return UsableRange(full, [warning])


def _controller(table: PwmTable) -> Controller:
    return controller_for(PwmChannel(chip="", frequency_hz=SECOND / table.period_ns), table.driver)


def _first_nonzero_duty(table: PwmTable, controller: RatioOnly, max_raw: int) -> int:
    """Returns the first raw value whose duty the PWM driver does not round to zero."""
    half_a_tick_ns = table.period_ns / controller.STEPS / 2
    return 1 + bisect_left(range(1, max_raw), half_a_tick_ns, key=table.high_ns)


def _legal_high_times(chip: Chip, table: PwmTable) -> range:
    """Returns the high times that give legal pulses after the PWM driver's rounding."""
    controller = _controller(table)
    if isinstance(controller, Unknown) and not chip.config.limits:
        # The safety margin for an unknown driver would exclude raw values that probably work.
        return range(1, table.period_ns)
    return Pulses(controller, chip.limits, table.inverted).duties(table.period_ns)


def _range_from_pulse_limits(chip: Chip, name: str, table: PwmTable, full: RawRange) -> UsableRange:
    """Narrows `full` to the raw values that give legal pulses or a constant high."""
    legal, raw_values = _legal_high_times(chip, table), range(1, full.max_raw + 1)
    first_steady = 1 + bisect_left(raw_values, table.period_ns, key=table.high_ns)
    first_legal, after_legal = first_steady, first_steady
    if legal:
        first_legal = 1 + bisect_left(raw_values, legal[0], key=table.high_ns)
        after_legal = 1 + bisect_right(raw_values, legal[-1], key=table.high_ns)
    has_steady, has_pulsed = first_steady <= full.max_raw, first_legal < after_legal
    hz = SECOND / table.period_ns
    if not (has_steady or has_pulsed):
        warning = (
            f"No raw value of {name!r} is within [limits] at its {hz:.0f} Hz, so ledbld uses them "
            "all. Correct the period in the device tree, or let ledbld drive the pins."
        )
        return UsableRange(full, [warning])

    if not has_pulsed:
        usable = full._replace(lowest=first_steady)
    elif has_steady:
        usable = full._replace(lowest=first_legal, skipped=range(after_legal, first_steady))
    else:
        usable = full._replace(lowest=first_legal, highest=after_legal - 1)
    if not chip.config.limits:
        # Without [limits], exclude only the raw values that may leave the backlight off.
        return UsableRange(full._replace(lowest=min(usable.lowest, first_legal if legal else 1)))
    usable = usable._replace(limited=True)
    unused = range(1, usable.lowest), usable.skipped, range(usable.highest + 1, raw_values.stop)
    if not (spans := [f"{part[0]} to {part[-1]}" for part in unused if part]):
        return UsableRange(usable)
    warning = (
        f"Raw values {' and '.join(spans)} of {name!r} are not used: at its {hz:.0f} Hz, their "
        "pulses are outside [limits]. For the chip's whole range, let ledbld drive the pins."
    )
    return UsableRange(usable, [warning])
