"""The measurements and rule violations that are collected from a capture."""

from dataclasses import dataclass, field
from math import inf

from ledbld.config.constants import Role


@dataclass
class Violation:
    """The time at which a rule was first violated, and the number of violations."""

    first_ns: int
    count: int = 0


@dataclass
class Extremes:
    """The minimum and maximum of a measured quantity. False until a value is added."""

    minimum: float = inf
    maximum: float = -inf

    def __bool__(self) -> bool:
        return self.minimum <= self.maximum

    def add(self, value: float) -> None:
        self.minimum, self.maximum = min(self.minimum, value), max(self.maximum, value)


@dataclass
class Measurements:
    """The measurements from a capture, and the violations by rule name."""

    violations: dict[str, Violation] = field(default_factory=dict)
    shortest_on_ns: float = inf
    shortest_off_ns: float = inf
    pulses: int = 0
    pulses_in_reset: int = 0
    marginal_pulses: int = 0
    """The number of pulses that measure too short, but by less than one sample period."""
    cycles_ns: Extremes = field(default_factory=Extremes)
    """PWM periods, excluding those in `steady_ns`."""
    steady_ns: Extremes = field(default_factory=Extremes)
    """Isolated long cycles, which are treated as a steady output and not as a slow PWM."""
    undecided_cycle_ns: int = 0
    """The length of long cycles at the edge of the data, where more might have been missed."""
    lows_ns: Extremes = field(default_factory=Extremes)
    """PWM low times, measured only while the reset pin is known to be high."""
    resets_ns: Extremes = field(default_factory=Extremes)
    starts: int = 0
    """The number of times that the chip came out of reset."""
    supply_edges: int = 0
    sync_periods_ns: Extremes = field(default_factory=Extremes)
    sync_duties: Extremes = field(default_factory=Extremes)
    first_high_ns: dict[Role, int] = field(default_factory=dict)

    def add_violation(self, rule: str, time_ns: int, count: int = 1) -> None:
        self.violations.setdefault(rule, Violation(time_ns)).count += count
