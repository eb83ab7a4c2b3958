"""What a capture has been found to hold."""

from dataclasses import dataclass, field
from math import inf


@dataclass
class Breach:
    first_ns: int
    count: int = 0


@dataclass
class Extremes:
    """The least and the most that one quantity has measured. It is false until it has one."""

    least: float = inf
    most: float = -inf

    def __bool__(self) -> bool:
        return self.least <= self.most

    def add(self, value: float) -> None:
        self.least, self.most = min(self.least, value), max(self.most, value)


@dataclass
class Verdict:
    """The measurements in a capture, and the rules that they break."""

    breaches: dict[str, Breach] = field(default_factory=dict)
    shortest_on_ns: float = inf
    shortest_off_ns: float = inf
    pulses: int = 0
    pulses_in_reset: int = 0
    doubtful: int = 0
    """The pulses that measure too short, but by less than a sample."""
    cycles_ns: Extremes = field(default_factory=Extremes)
    """Without those long cycles that are taken for a spell of steady light."""
    spells_ns: Extremes = field(default_factory=Extremes)
    undecided_cycle_ns: int = 0
    """The length of long cycles that the capture's end has cut off from any more of them."""
    lows_ns: Extremes = field(default_factory=Extremes)
    """Of the PWM, while the reset pin is seen to be high."""
    resets_ns: Extremes = field(default_factory=Extremes)
    starts: int = 0
    """The ends of a reset."""
    supply_edges: int = 0
    sync_periods_ns: Extremes = field(default_factory=Extremes)
    sync_duties: Extremes = field(default_factory=Extremes)
    first_high_ns: dict[str, int] = field(default_factory=dict)

    def breach(self, rule: str, time_ns: int, count: int = 1) -> None:
        self.breaches.setdefault(rule, Breach(time_ns)).count += count
