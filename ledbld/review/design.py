"""What the design reviews of all chips share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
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
