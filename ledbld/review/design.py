"""What the design reviews of all chips share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import floor
from typing import Generic, NamedTuple, TypeVar

from ledbld.chips.chip import Chip

ChipT = TypeVar("ChipT", bound=Chip)


class Problem(NamedTuple):
    """`key` is relative to the panel's table. `text` gives the limit and the fix."""

    key: str
    text: str


@dataclass
class Review:
    figures: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def note(self, name: str, value: float) -> float:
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
        """What the datasheet forbids, beyond what the family's tables already say."""

    @abstractmethod
    def review(self) -> Review: ...

    @abstractmethod
    def order(self) -> Order: ...

    def review_io_voltage(self, review: Review, pins: str, least_v: float, most_v: float) -> None:
        if self.given("io_v") and not least_v <= (io_v := self.value("io_v")) <= most_v:
            outcome = "a dark panel" if io_v < least_v else "damage"
            review.warnings.append(
                f"A high on {pins} must be {least_v:g} to {most_v:g} V, and the host gives "
                f"{io_v:g} V: expect {outcome}. Add a level shifter, and set io_v to its output."
            )

    def pwm_delay_problems(self, low_limit_ms: float, outcome: str) -> Iterator[Problem]:
        """A controller may finish a whole low period before it sends the first pulse."""
        pwm = self.config.pwm
        period_ms = 1000 / (pwm.min_frequency_hz or pwm.frequency_hz) if pwm else 0
        if self.config.timing.pwm_delay_ms > (most_ms := max(low_limit_ms - period_ms, 0)):
            yield Problem(
                "timing.pwm_delay_ms",
                f"with one period added, the PWM can be low for over {low_limit_ms:.0f} ms, which "
                f"{outcome}; use {floor(10 * most_ms) / 10:g} or less",
            )

    def review_vf_spread(self, review: Review, limit_v: float, outcome: str) -> float:
        """How far the voltage of two strings can differ; 0 if the board's values do not tell."""
        if not self.given("leds_in_series", "vf_tolerance_v"):
            return 0
        spread_v = 2 * self.value("vf_tolerance_v") * self.value("leds_in_series")
        if review.note("vf_spread_v", spread_v) >= review.note("vf_spread_limit_v", limit_v):
            review.warnings.append(
                f"Strings can differ by {spread_v:.1f} V, and from {limit_v:g} V the chip takes "
                f"the lowest for shorted: expect {outcome}. Use closer Vf bins or shorter strings."
            )
        return spread_v
