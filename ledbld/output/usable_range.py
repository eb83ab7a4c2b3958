"""Which steps of a kernel's backlight device give light, and give the chip legal pulses."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from ledbld.backend.ports import BacklightInfo, PwmTable
from ledbld.base.clock import SECOND
from ledbld.chips.chip import Chip
from ledbld.config.schema import PwmChannel
from ledbld.policy.pulses import Pulses
from ledbld.policy.raw_levels import RawRange
from ledbld.pwm_controllers.catalog import controller_for
from ledbld.pwm_controllers.controller import Controller
from ledbld.pwm_controllers.ratio import RatioOnly
from ledbld.pwm_controllers.unknown import Unknown


class UsableRange(NamedTuple):
    usable: RawRange
    warnings: Sequence[str] = ()


def usable_range(chip: Chip, info: BacklightInfo) -> UsableRange:
    first_visible = min(info.quirks.first_visible, info.max_raw)
    every = RawRange(first_visible, info.max_raw, info.max_raw, info.linear)
    if info.table and isinstance(controller := _controller(info.table), RatioOnly):
        every = every._replace(lowest=_first_with_a_tick(info.table, controller, info.max_raw))
    elif info.table:
        return _by_pulses(chip, info.name, info.table, every)
    if not chip.config.limits:
        return UsableRange(every)
    unjudged = (
        f"The device tree gives no period and table for {info.name!r}, so its pulses are not "
        "held to [limits]. Measure them with `ledbld verify`, and set brightness.floor_percent."
    )
    return UsableRange(every, [unjudged])


def _controller(table: PwmTable) -> Controller:
    return controller_for(PwmChannel(chip="", frequency_hz=SECOND / table.period_ns), table.driver)


def _first_with_a_tick(table: PwmTable, controller: RatioOnly, max_raw: int) -> int:
    """Returns the first step whose duty the driver does not round to nothing."""
    half_a_tick_ns = table.period_ns / controller.STEPS / 2
    return 1 + bisect_left(range(1, max_raw), half_a_tick_ns, key=table.high_ns)


def _legal_high_times(chip: Chip, table: PwmTable) -> range:
    """Returns the high times that come out legal and pulsed, after the driver's rounding."""
    controller = _controller(table)
    if isinstance(controller, Unknown) and not chip.config.limits:
        # An unknown driver's margin would cost steps that most likely give light.
        return range(1, table.period_ns)
    return Pulses(controller, chip.limits, table.inverted).duties(table.period_ns)


def _by_pulses(chip: Chip, name: str, table: PwmTable, every: RawRange) -> UsableRange:
    legal, steps = _legal_high_times(chip, table), range(1, every.max_raw + 1)
    first_steady = 1 + bisect_left(steps, table.period_ns, key=table.high_ns)
    first_legal, after_legal = first_steady, first_steady
    if legal:
        first_legal = 1 + bisect_left(steps, legal[0], key=table.high_ns)
        after_legal = 1 + bisect_right(steps, legal[-1], key=table.high_ns)
    has_steady, has_pulsed = first_steady <= every.max_raw, first_legal < after_legal
    hz = SECOND / table.period_ns
    if not (has_steady or has_pulsed):
        none_legal = (
            f"No step of {name!r} is within [limits] at its {hz:.0f} Hz, so ledbld uses them all. "
            "Correct the period in the device tree, or let ledbld drive the pins."
        )
        return UsableRange(every, [none_legal])

    if not has_pulsed:
        usable = every._replace(lowest=first_steady)
    elif has_steady:
        usable = every._replace(lowest=first_legal, skipped=range(after_legal, first_steady))
    else:
        usable = every._replace(lowest=first_legal, highest=after_legal - 1)
    if not chip.config.limits:
        # With no limits stated, only a step that may be dark has to go.
        return UsableRange(every._replace(lowest=min(usable.lowest, first_legal if legal else 1)))
    usable = usable._replace(limited=True)
    unused = range(1, usable.lowest), usable.skipped, range(usable.highest + 1, steps.stop)
    if not (named := [f"{part[0]} to {part[-1]}" for part in unused if part]):
        return UsableRange(usable)
    left_out = (
        f"Steps {' and '.join(named)} of {name!r} are not used: at its {hz:.0f} Hz, their pulses "
        "are outside [limits]. For the chip's whole range, let ledbld drive the pins."
    )
    return UsableRange(usable, [left_out])
