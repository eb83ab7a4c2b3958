"""What the design reviews of all chips share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import floor
from typing import Generic, NamedTuple, TypeVar

from ledbld.chips.chip import Chip, Quantity

ChipT = TypeVar("ChipT", bound=Chip)

DIODE_V = 0.4


def led_pins_v(led_pin_v: float, spread_v: float, channels: float, ganged: float) -> float:
    """Returns the sum of the LED pins' voltages, at worst.

    One string, on `ganged` pins, has the highest Vf. The pins of all others drop the spread too.
    """
    return led_pin_v * channels + spread_v * (channels - ganged)


class Problem(NamedTuple):
    """A reason to refuse a file.

    `key` is relative to the panel's table. `text` gives the limit and the fix.
    """

    key: str
    text: str


@dataclass
class Review:
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    not_checked: dict[str, list[str]] = field(default_factory=dict)
    """Each check that could not be made, with the keys that it needs."""
    assumed: dict[str, float] = field(default_factory=dict)
    """The typical values that a check has used in place of the board's."""

    def note(self, name: str, value: float) -> float:
        """Records a figure, and returns it."""
        self.figures[name] = value
        return value


@dataclass(frozen=True)
class Order:
    """What a chip asks of its pins besides legal pulses. Each key is the name of a rule."""

    least_reset_ns: Mapping[str, float] = field(default_factory=dict)
    longest_low_ns: Mapping[str, float] = field(default_factory=dict)
    """Of the PWM, out of reset."""
    longest_pause_ns: Mapping[str, float] = field(default_factory=dict)
    """The same, but between two pulses."""
    high_before_pwm: tuple[str, ...] = ()
    need_supply: tuple[str, ...] = ()
    unchanging: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    low_under_pwm: Mapping[str, str] = field(default_factory=dict)
    sync_hz: tuple[float, float] | None = None


class Design(ABC, Generic[ChipT]):
    """One chip's board. `review` may be asked only once `problems` has found none."""

    def __init__(self, chip: ChipT) -> None:
        self.chip = chip
        self.config = chip.config
        self.given = chip.given
        self.value = chip.value

    @abstractmethod
    def problems(self) -> Iterator[Problem]:
        """Yields what the datasheet forbids, beyond what the family's tables already say."""

    @abstractmethod
    def review(self) -> Review: ...

    @abstractmethod
    def order(self) -> Order: ...

    def can_check(self, review: Review, check: str, *keys: str) -> bool:
        """Returns whether each key has a value or a typical one. If not, it lists the check."""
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
        """The keys that give the output voltage."""
        return ("vout_v",) if self.given("vout_v") else ("leds_in_series", "vf_v", "vf_tolerance_v")

    @property
    def supplies_v(self) -> tuple[float, float]:
        """The lowest and the highest supply of the coil. It needs vin_v."""
        highest_v = self.value("vin_v")
        return self.value("vin_min_v") if self.given("vin_min_v") else highest_v, highest_v

    def supply_problems(self) -> Iterator[Problem]:
        if not self.given("vin_min_v"):
            return
        if not self.given("vin_v"):
            yield Problem("board.vin_v", "missing; with vin_min_v, give the highest supply too")
        elif self.value("vin_min_v") > self.value("vin_v"):
            yield Problem(
                "board.vin_min_v", "is above vin_v, which is the highest supply; swap them"
            )

    def review_vout_window(
        self, review: Review, led_pin_v: tuple[float, float], unseen: Mapping[str, str]
    ) -> None:
        """Checks [vout] against a healthy output. `unseen` has each fault that it would miss, with
        the fix.
        """
        window = self.config.vout
        assert window
        if self.can_check(review, "vout-window", *self.output_keys):
            least_v, most_v = self.chip.output_range_v(*led_pin_v)
            if not window.min_v <= least_v <= most_v <= window.max_v:
                review.warnings.append(
                    f"A healthy board gives {least_v:.1f} to {most_v:.1f} V, outside the [vout] "
                    "window: expect a false no-output. Widen the window."
                )
        if unseen:
            review.warnings.append(
                f"The [vout] window can take {' and '.join(unseen)} for healthy: expect a hidden "
                f"fault. To see it, {' and '.join(unseen.values())}."
            )

    def stopped_boost_in_window(self, review: Review) -> dict[str, str]:
        """Returns that fault with its fix, if [vout] would miss it."""
        window = self.config.vout
        if not (window and self.can_check(review, "vout-stopped", "vin_v")):
            return {}
        # The coil and the diode conduct, whether or not the chip switches.
        stopped_v = self.value("vin_v") - DIODE_V
        if stopped_v < window.min_v:
            return {}
        return {f"a stopped boost ({stopped_v:.1f} V)": "raise vout.min_v"}

    def review_io_voltage(self, review: Review, pins: str, least_v: float, most_v: float) -> None:
        if not self.can_check(review, "logic-levels", "io_v"):
            return
        if not least_v <= (io_v := self.value("io_v")) <= most_v:
            outcome = "a dark panel" if io_v < least_v else "a malfunction, or damage"
            review.warnings.append(
                f"A high on {pins} must be {least_v:g} to {most_v:g} V, and the host gives "
                f"{io_v:g} V: expect {outcome}. Add a level shifter, and set io_v to its output."
            )

    def pwm_delay_problems(self, low_limit_ms: float, outcome: str) -> Iterator[Problem]:
        """Yields a problem if the first pulse can come too late.

        A controller may finish a whole low period before it sends the first pulse.
        """
        pwm = self.config.pwm
        period_ms = 1000 / (pwm.min_frequency_hz or pwm.frequency_hz) if pwm else 0
        if self.config.timing.pwm_delay_ms > (most_ms := max(low_limit_ms - period_ms, 0)):
            yield Problem(
                "timing.pwm_delay_ms",
                f"with one period added, the PWM can be low for over {low_limit_ms:.0f} ms, which "
                f"{outcome}; use {floor(10 * most_ms) / 10:g} or less",
            )

    def review_vf_spread(self, review: Review, limit_v: float, outcome: str) -> float:
        """Returns how far the voltage of two strings can differ, or 0 if that is not known."""
        if missing := [key for key in ("leds_in_series", "vf_tolerance_v") if not self.given(key)]:
            review.not_checked["vf-spread"] = [f"board.{key}" for key in missing]
            return 0
        spread_v = 2 * self.value("vf_tolerance_v") * self.value("leds_in_series")
        if review.note("vf_spread_v", spread_v) >= review.note("vf_spread_limit_v", limit_v):
            review.warnings.append(
                f"Strings can differ by {spread_v:.1f} V, and from {limit_v:g} V the chip takes "
                f"the lowest for shorted: expect {outcome}. Use closer Vf bins or shorter strings."
            )
        return spread_v
