"""The base class that describes a family of LED driver chips."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from math import inf
from typing import ClassVar, NamedTuple

from ledbld.base.clock import MS
from ledbld.config.constants import Role
from ledbld.config.schema import PanelConfig, Pin, PwmChannel
from ledbld.policy.dimmer import CurrentDac
from ledbld.policy.waveform import PulseLimits, Waveform

DEFAULT_RESET_MS = 10


class Quantity(NamedTuple):
    """The permitted range of a `[board]` value, and its value in the typical circuit.

    `typical` is from the datasheet's application circuit. `whole` requires an integer.
    """

    low: float = 0.001
    high: float = 1e6
    typical: float | None = None
    whole: bool = False


class FaultPin(NamedTuple):
    """A fault input: the name of the fault that it reports, and its default polarity."""

    fault: str
    active_low: bool


class Wait(NamedTuple):
    """A delay that ends when `elapsed_ns` has passed and the PWM has been high for `on_time_ns`."""

    elapsed_ns: float
    on_time_ns: float = 0


COMMON_BOARD_KEYS: dict[str, Quantity | tuple[str, ...]] = {
    "strings": Quantity(1, 6, typical=6, whole=True),
    "channels_per_string": Quantity(1, 6, typical=1, whole=True),
    "vin_min_v": Quantity(1, 35),
    "io_v": Quantity(0.8, 24),
    "vf_v": Quantity(1, 10),
    "vf_tolerance_v": Quantity(0, 2, typical=0),
    "efficiency_percent": Quantity(10, 100, typical=80),
    "inductor_uh": Quantity(),
    "ambient_c": Quantity(-40, 125, typical=25),
}


class Chip(ABC):
    """One chip on one board. Its configuration must already have been validated."""

    PARTS: ClassVar[tuple[str, ...]]
    RESET_PIN: ClassVar[Role]
    """The pin that holds the chip in reset while it is low."""
    NEEDS_RESET_PIN: ClassVar[bool] = True
    STRAP_PINS: ClassVar[tuple[Role, ...]]
    FAULT_PINS: ClassVar[Mapping[Role, FaultPin]]
    BOARD_KEYS: ClassVar[Mapping[str, Quantity | tuple[str, ...]]]
    """The keys of `[board]` that it accepts, each with its range or its permitted strings."""
    OPTIONAL_KEYS: ClassVar[tuple[str, ...]]
    """Which of `dimming`, `latch_faults`, `analog`, `sync`, `vout` and `limits` it accepts."""

    def __init__(self, config: PanelConfig) -> None:
        self.config = config
        self.neighbours: list[Chip] = []
        """The chips of the other panels that use the same PWM controller."""

    @property
    @abstractmethod
    def dimming_pin(self) -> Role:
        """The chip's pin that receives the dimming PWM."""

    @property
    @abstractmethod
    def limits(self) -> PulseLimits:
        """The frequency and pulse width limits of the dimming pin."""

    @property
    def drive_limits(self) -> PulseLimits:
        """The limits that ledbld keeps to: `limits`, narrowed by any rule that the board adds."""
        return self.limits

    @property
    @abstractmethod
    def straps(self) -> Mapping[Role, bool]:
        """The strap pins' levels, which are set during reset and held while the chip runs."""

    @property
    @abstractmethod
    def startup(self) -> Wait:
        """The time from the first pulse until the fault pins and VOUT are valid."""

    @property
    @abstractmethod
    def latch_delay_ns(self) -> float:
        """The maximum time until the chip reports a fault, after start-up with the PWM high."""

    @abstractmethod
    def explain(self, fault: str, together: Set[str]) -> str:
        """Returns the possible causes of `fault`. `together` is the set of all active faults."""

    def min_high_v(self, pin: str) -> float:
        """Returns a pin's minimum high-level input voltage (VIH), or 0 if it is unknown."""
        return 0

    def explain_vout(self, too_high: bool) -> str:
        """Returns the possible causes of a VOUT that is too high or too low."""
        if too_high:
            return "an open string, or over-voltage"
        return (
            "the converter has stopped for one of its protections, or there is a short, an open "
            "diode or a low supply"
        )

    def needs_no_reset(self, faults: Set[str]) -> bool:
        """Returns whether these faults set no latch, so that a reset would not help."""
        return False

    def is_off_in_fault(self, vout_low: bool) -> bool:
        """Returns whether every string is known to be off during a fault.

        `vout_low` is true if the ADC shows VOUT below its window.
        """
        return False

    def time_to_recur(self, faults: Set[str]) -> Wait:
        """Returns how long after a start these faults would take to be reported again."""
        return Wait(self.latch_delay_ns, self.latch_delay_ns)

    @property
    def soft_start_time(self) -> Wait:
        """The time from the first pulse until the LEDs are on."""
        return Wait(0)

    @property
    def safe_fraction_in_fault(self) -> float:
        """The fraction of full brightness that is safe if the chip keeps running in a fault."""
        return 1

    @property
    def min_reset_ns(self) -> float:
        """The minimum time for which the datasheet requires the reset pin to be low."""
        return 0

    @property
    def latches_after_low_ns(self) -> float:
        """The PWM low time beyond which a chip that is out of reset may latch off."""
        return inf

    @property
    def restarts_itself(self) -> bool:
        """Whether the chip recovers from a fault without a reset."""
        return False

    @property
    def dac(self) -> CurrentDac | None:
        """The DAC that sets the LED current, if the board has one."""
        return None

    @property
    def sync_waveform(self) -> Waveform | None:
        """The clock for the SYNC pin, if the host provides one."""
        return None

    @property
    def reset_ns(self) -> float:
        """The time for which the reset pin is held low."""
        return max(self.min_reset_ns, (self.config.timing.reset_ms or DEFAULT_RESET_MS) * MS)

    @property
    def output_pins(self) -> dict[Role, Pin]:
        """The GPIO lines that the host drives, by role."""
        return {
            Role(role): pin
            for role, pin in self.config.pins.items()
            if pin.tied is None and role not in self.FAULT_PINS
        }

    @property
    def pwm_channels(self) -> dict[Role, PwmChannel]:
        """The PWM channels that the host drives, by role."""
        channels = {self.dimming_pin: self.config.pwm, Role.SYNC: self.config.sync}
        return {role: channel for role, channel in channels.items() if channel}

    @property
    def has_reset_pin(self) -> bool:
        """Whether the host controls the reset pin."""
        pin = self.config.pins.get(self.RESET_PIN)
        return bool(pin and pin.tied is None)

    @property
    def channels_per_string(self) -> int:
        return int(self.value("channels_per_string"))

    @property
    def channels(self) -> int:
        """The number of channels in use."""
        ganged = self.channels_per_string
        return int(self.value("strings")) * ganged if self.given("strings") else 6 - 6 % ganged

    @property
    def monitored(self) -> bool:
        """Whether faults can be detected, through a fault pin or by measuring VOUT."""
        return bool(self.config.vout or self.FAULT_PINS.keys() & self.config.pins.keys())

    def given(self, *keys: str) -> bool:
        """Returns whether all of these keys are set in `[board]`."""
        return all(key in self.config.board for key in keys)

    def value(self, key: str) -> float:
        """Returns a `[board]` value, or the typical circuit's value if the key is not set."""
        if key in self.config.board:
            return float(self.config.board[key])
        quantity = self.BOARD_KEYS[key]
        if not isinstance(quantity, Quantity) or quantity.typical is None:
            raise KeyError(key)
        return quantity.typical

    def min_string_v(self) -> float | None:
        """Returns an LED string's minimum voltage, or None if `[board]` lacks the values."""
        if not self.given("leds_in_series", "vf_v"):
            return None
        return self.value("leds_in_series") * (self.value("vf_v") - self.value("vf_tolerance_v"))

    def max_output_v(self, driver_drop_v: float) -> float | None:
        """Returns VOUT at the maximum forward voltage, or None if `[board]` lacks the values.

        `driver_drop_v` is the voltage across the chip's current sink.
        """
        if self.given("vout_v"):
            return self.value("vout_v")
        if not self.given("leds_in_series", "vf_v"):
            return None
        led_v = self.value("vf_v") + self.value("vf_tolerance_v")
        return self.value("leds_in_series") * led_v + driver_drop_v

    def output_range_v(self, min_drop_v: float, max_drop_v: float) -> tuple[float, float]:
        """Returns the minimum and maximum VOUT. `[board]` must have the values for the maximum.

        The arguments are the minimum and maximum voltage across the chip's current sink.
        """
        string_v, max_v = self.min_string_v(), self.max_output_v(max_drop_v)
        assert max_v
        return min(string_v + min_drop_v, max_v) if string_v else max_v, max_v
