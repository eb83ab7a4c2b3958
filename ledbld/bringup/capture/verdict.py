"""What a capture has been found to hold."""

from dataclasses import dataclass, field
from math import inf


@dataclass
class Breach:
    first_ns: int
    count: int = 0


@dataclass
class Verdict:
    """The findings in a capture.

    `doubtful` counts the pulses that measure too short, but by less than a sample. `starts` counts
    the ends of a reset.
    """

    breaches: dict[str, Breach] = field(default_factory=dict)
    shortest_on_ns: float = inf
    shortest_off_ns: float = inf
    pulses: int = 0
    pulses_in_reset: int = 0
    doubtful: int = 0
    starts: int = 0
    first_high_ns: dict[str, int] = field(default_factory=dict)

    def breach(self, rule: str, time_ns: int, count: int = 1) -> None:
        self.breaches.setdefault(rule, Breach(time_ns)).count += count
