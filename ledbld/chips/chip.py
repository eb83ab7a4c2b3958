"""What a chip family has to say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from math import inf
from typing import ClassVar, NamedTuple

from ledbld.base.clock import MS
from ledbld.config.constants import Role
from ledbld.config.schema import PanelConfig, Pin, PwmChannel
from ledbld.policy.dimmer import CurrentDac
from ledbld.policy.waveform import PulseLimits, Waveform

USUAL_RESET_MS = 10


class Quantity(NamedTuple):
    """A board value's permitted range, and its value in the datasheet's typical circuit."""

    low: float = 0.001
    high: float = 1e6
    typical: float | None = None
    whole: bool = False


class FaultPin(NamedTuple):
    fault: str
    active_low: bool


class Wait(NamedTuple):
    """A delay that needs both a plain time and a time for which the PWM has been high."""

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
    """One chip on one board. Its configuration must have passed the rules."""

    PARTS: ClassVar[tuple[str, ...]]
    RESET_PIN: ClassVar[Role]
    NEEDS_RESET_PIN: ClassVar[bool] = True
    STRAP_PINS: ClassVar[tuple[Role, ...]]
    FAULT_PINS: ClassVar[Mapping[Role, FaultPin]]
    BOARD_KEYS: ClassVar[Mapping[str, Quantity | tuple[str, ...]]]
    OFF_WHEN_LATCHED: ClassVar[bool] = False
    """Whether each fault that it latches stops every string."""
    OPTIONAL_KEYS: ClassVar[tuple[str, ...]]
    """Which of `dimming`, `latch_faults`, `analog`, `sync`, `vout` and `limits` it takes."""

    def __init__(self, config: PanelConfig) -> None:
        self.config = config
        self.neighbours: list[Chip] = []
        """The other panels' chips that the same PWM chip dims."""

    @property
    @abstractmethod
    def dimming_pin(self) -> Role: ...

    @property
    @abstractmethod
    def limits(self) -> PulseLimits: ...

    @property
    @abstractmethod
    def straps(self) -> Mapping[Role, bool]:
        """Levels that are set before the reset ends, and kept while the chip runs."""

    @property
    @abstractmethod
    def startup(self) -> Wait:
        """The time from the first pulse until the fault pins and VOUT are valid."""

    @property
    @abstractmethod
    def latch_delay_ns(self) -> float:
        """The longest that a fault can take to show after start-up, with the PWM high."""

    @abstractmethod
    def explain(self, fault: str, together: Set[str]) -> str:
        """Returns the causes that fit `fault`, given all the faults seen with it."""

    def min_high_v(self, pin: str) -> float:
        """Returns the lowest voltage that is sure to be a high on a pin, or 0 if it is unknown."""
        return 0

    def explain_vout(self, too_high: bool) -> str:
        if too_high:
            return "an open string, or over-voltage"
        return (
            "the converter has stopped for one of its protections, or there is a short, an open "
            "diode or a low supply"
        )

    def needs_no_reset(self, faults: Set[str]) -> bool:
        """Returns whether these faults have latched nothing, so that a reset would not help."""
        return False

    def time_to_recur(self, faults: Set[str]) -> Wait:
        """Returns the time after a start in which these faults would show again."""
        return Wait(self.latch_delay_ns, self.latch_delay_ns)

    @property
    def soft_start_time(self) -> Wait:
        """The time from the first pulse until the LEDs are lit."""
        return Wait(0)

    @property
    def safe_fraction_in_fault(self) -> float:
        """The share of the full light that is safe for a chip that runs on through a fault."""
        return 1

    @property
    def min_reset_ns(self) -> float:
        return 0

    @property
    def latches_after_low_ns(self) -> float:
        """A PWM that is low for longer, with the chip out of reset, can leave it latched off."""
        return inf

    @property
    def restarts_itself(self) -> bool:
        return False

    @property
    def dac(self) -> CurrentDac | None:
        return None

    @property
    def sync_waveform(self) -> Waveform | None:
        return None

    @property
    def reset_ns(self) -> float:
        return max(self.min_reset_ns, (self.config.timing.reset_ms or USUAL_RESET_MS) * MS)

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
    def can_be_reset(self) -> bool:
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
        return bool(self.config.vout or self.FAULT_PINS.keys() & self.config.pins.keys())

    def given(self, *keys: str) -> bool:
        return all(key in self.config.board for key in keys)

    def value(self, key: str) -> float:
        """Returns the board's value, or else the typical circuit's."""
        if key in self.config.board:
            return float(self.config.board[key])
        quantity = self.BOARD_KEYS[key]
        if not isinstance(quantity, Quantity) or quantity.typical is None:
            raise KeyError(key)
        return quantity.typical

    def min_string_v(self) -> float | None:
        """Returns a string's lowest voltage, if the board's values tell."""
        if not self.given("leds_in_series", "vf_v"):
            return None
        return self.value("leds_in_series") * (self.value("vf_v") - self.value("vf_tolerance_v"))

    def max_output_v(self, driver_drop_v: float) -> float | None:
        """Returns the output at the LEDs' highest forward voltage, if the board's values tell."""
        if self.given("vout_v"):
            return self.value("vout_v")
        if not self.given("leds_in_series", "vf_v"):
            return None
        led_v = self.value("vf_v") + self.value("vf_tolerance_v")
        return self.value("leds_in_series") * led_v + driver_drop_v

    def output_range_v(self, least_drop_v: float, most_drop_v: float) -> tuple[float, float]:
        """Returns the lowest and the highest output. The board's values must tell."""
        string_v, most_v = self.min_string_v(), self.max_output_v(most_drop_v)
        assert most_v
        return min(string_v + least_drop_v, most_v) if string_v else most_v, most_v
