"""The base class, result types and common checks of the per-chip design reviews.

A design review compares the `[board]` table with the chip's datasheet.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import floor
from typing import Generic, NamedTuple, TypeVar

from ledbld.chips.chip import Chip, Quantity
from ledbld.config.constants import Role

ChipT = TypeVar("ChipT", bound=Chip)

# Forward voltage of the converter's diode.
DIODE_V = 0.4


def led_pins_v(led_pin_v: float, spread_v: float, channels: float, ganged: float) -> float:
    """Returns the worst-case sum of the LED pin voltages.

    One string, on `ganged` pins, has the highest Vf. Its pins drop `led_pin_v`, and the pins of
    all other strings drop `spread_v` more.
    """
    return led_pin_v * channels + spread_v * (channels - ganged)


class Problem(NamedTuple):
    """A reason to reject the configuration.

    `key` is relative to the panel's table. `text` gives the limit and the fix.
    """

    key: str
    text: str


@dataclass
class Review:
    """The calculated figures and the warnings that `ledbld check` prints for one panel."""

    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    not_checked: dict[str, list[str]] = field(default_factory=dict)
    """The checks that were skipped, each with the missing keys that it needs."""
    assumed: dict[str, float] = field(default_factory=dict)
    """The typical values that were used for keys missing from `[board]`."""

    def record(self, name: str, value: float) -> float:
        """Records a figure, and returns it."""
        self.figures[name] = value
        return value


@dataclass(frozen=True)
class PinRules:
    """A chip's sequencing and timing rules other than its pulse limits, for `ledbld verify`.

    The keys of the mappings are rule names.
    """

    min_reset_ns: Mapping[str, float] = field(default_factory=dict)
    """Minimum time for which the reset pin must stay low."""
    max_low_ns: Mapping[str, float] = field(default_factory=dict)
    """Maximum time for which the PWM may stay low while the chip is out of reset."""
    max_pause_ns: Mapping[str, float] = field(default_factory=dict)
    """Like `max_low_ns`, but applies only between two pulses."""
    high_before_pwm: tuple[Role, ...] = ()
    """Pins that must be high before the PWM starts."""
    need_supply: tuple[Role, ...] = ()
    """Pins that must not be high while the supply is off."""
    static_pins: Mapping[str, tuple[Role, ...]] = field(default_factory=dict)
    """Pins that must not change while the chip runs."""
    low_during_pwm: Mapping[str, Role] = field(default_factory=dict)
    """Pins that must be low while the PWM runs."""
    sync_hz: tuple[float, float] | None = None
    """Minimum and maximum SYNC frequency, if SYNC is configured."""


class Design(ABC, Generic[ChipT]):
    """The design review of one chip on its board. Call `review` only if `problems` yields none."""

    def __init__(self, chip: ChipT) -> None:
        self.chip = chip
        self.config = chip.config
        self.given = chip.given
        self.value = chip.value

    @abstractmethod
    def problems(self) -> Iterator[Problem]:
        """Yields datasheet violations that the chip's tables of keys and pins do not cover."""

    @abstractmethod
    def review(self) -> Review:
        """Returns the calculated figures and the warnings."""

    @abstractmethod
    def pin_rules(self) -> PinRules:
        """Returns the rules that a capture of the chip's pins is checked against."""

    def can_check(self, review: Review, check: str, *keys: str) -> bool:
        """Returns whether each board key is configured or has a typical value.

        If so, records the typical values in `review.assumed`. If not, records `check` in
        `review.not_checked`.
        """
        keys = tuple(key for key in dict.fromkeys(keys) if not self.given(key))
        typical = {
            key: quantity.typical
            for key in keys
            if isinstance(quantity := self.chip.BOARD_KEYS[key], Quantity)
            and quantity.typical is not None
        }
        if missing := [f"board.{key}" for key in keys if key not in typical]:
            review.not_checked[check] = missing
        else:
            review.assumed |= typical
        return not missing

    @property
    def output_keys(self) -> tuple[str, ...]:
        """The board keys from which the output voltage is calculated."""
        return ("vout_v",) if self.given("vout_v") else ("leds_in_series", "vf_v", "vf_tolerance_v")

    @property
    def supplies_v(self) -> tuple[float, float]:
        """The minimum and maximum supply voltage of the inductor. Requires board.vin_v."""
        max_vin_v = self.value("vin_v")
        return self.value("vin_min_v") if self.given("vin_min_v") else max_vin_v, max_vin_v

    def supply_problems(self) -> Iterator[Problem]:
        """Yields a problem if vin_min_v and vin_v are inconsistent."""
        if not self.given("vin_min_v"):
            return
        if not self.given("vin_v"):
            yield Problem("board.vin_v", "missing; with vin_min_v, give the highest supply too")
        elif self.value("vin_min_v") > self.value("vin_v"):
            yield Problem(
                "board.vin_min_v", "is above vin_v, which is the highest supply; swap them"
            )

    def review_vout_window(
        self, review: Review, led_pin_v: tuple[float, float], missed: Mapping[str, str]
    ) -> None:
        """Checks the [vout] window against the output voltage of a healthy board.

        `led_pin_v` is the minimum and maximum LED pin voltage. `missed` maps each fault that the
        window would miss to its fix.
        """
        window = self.config.vout
        assert window
        if self.can_check(review, "vout-window", *self.output_keys):
            min_v, max_v = self.chip.output_range_v(*led_pin_v)
            if not window.min_v <= min_v <= max_v <= window.max_v:
                review.warnings.append(
                    f"A healthy board gives {min_v:.1f} to {max_v:.1f} V, outside the [vout] "
                    "window: expect a false no-output. Widen the window."
                )
        if missed:
            review.warnings.append(
                f"The [vout] window can take {' and '.join(missed)} for healthy: expect a hidden "
                f"fault. To see it, {' and '.join(missed.values())}."
            )

    def stopped_boost_in_window(self, review: Review) -> dict[str, str]:
        """Returns {fault: fix} if a stopped boost converter's output is not below vout.min_v."""
        window = self.config.vout
        if not (window and self.can_check(review, "vout-stopped", "vin_v")):
            return {}
        # The inductor and the diode conduct whether or not the chip switches.
        stopped_v = self.value("vin_v") - DIODE_V
        if stopped_v < window.min_v:
            return {}
        return {f"a stopped boost ({stopped_v:.1f} V)": "raise vout.min_v"}

    def review_io_voltage(self, review: Review, pins: str, min_v: float, max_v: float) -> None:
        """Warns if the host's high level is out of range. `pins` names the pins in the text."""
        if not self.can_check(review, "logic-levels", "io_v"):
            return
        if not min_v <= (io_v := self.value("io_v")) <= max_v:
            outcome = "a dark panel" if io_v < min_v else "a malfunction, or damage"
            review.warnings.append(
                f"A high on {pins} must be {min_v:g} to {max_v:g} V, and the host gives "
                f"{io_v:g} V: expect {outcome}. Add a level shifter, and set io_v to its output."
            )

    def pwm_delay_problems(self, low_limit_ms: float, outcome: str) -> Iterator[Problem]:
        """Yields a problem if the first pulse can come too late.

        A PWM controller may finish a whole low period before it sends the first pulse. `outcome`
        describes what happens when the PWM is low for longer than `low_limit_ms`.
        """
        pwm = self.config.pwm
        period_ms = 1000 / (pwm.min_frequency_hz or pwm.frequency_hz) if pwm else 0
        if self.config.timing.pwm_delay_ms > (max_ms := max(low_limit_ms - period_ms, 0)):
            yield Problem(
                "timing.pwm_delay_ms",
                f"with one period added, the PWM can be low for over {low_limit_ms:.0f} ms, which "
                f"{outcome}; use {floor(10 * max_ms) / 10:g} or less",
            )

    def review_vf_spread(self, review: Review, limit_v: float, outcome: str) -> float:
        """Returns the maximum voltage difference between two strings, or 0 if it is unknown.

        Warns if it reaches `limit_v`. `outcome` describes the resulting symptom.
        """
        if missing := [key for key in ("leds_in_series", "vf_tolerance_v") if not self.given(key)]:
            review.not_checked["vf-spread"] = [f"board.{key}" for key in missing]
            return 0
        spread_v = 2 * self.value("vf_tolerance_v") * self.value("leds_in_series")
        if review.record("vf_spread_v", spread_v) >= review.record("vf_spread_limit_v", limit_v):
            review.warnings.append(
                f"Strings can differ by {spread_v:.1f} V, and from {limit_v:g} V the chip takes "
                f"the lowest for shorted: expect {outcome}. Use closer Vf bins or shorter strings."
            )
        return spread_v
