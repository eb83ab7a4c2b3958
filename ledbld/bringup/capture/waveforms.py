"""The limits on the two pins that carry pulses."""

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.verdict import Verdict
from ledbld.chips.chip import Chip
from ledbld.review.modulation import configured_controller, inverts_in_software

# One long cycle is a spell of steady light or dark. So many of about one length are a slow PWM.
SLOW_CYCLES = 3
ALIKE = 1.25
SYNC_DUTY = (0.4, 0.6)
SYNC_PATIENCE_PERIODS = 3


class Pulses:
    """The dimming pin, while the chip is out of reset."""

    def __init__(self, chip: Chip, sample_ns: int, verdict: Verdict) -> None:
        limits, self._verdict = chip.limits, verdict
        self._pulse_ns, self._short_ns = limits.min_pulse_ns, limits.min_pulse_ns - sample_ns
        self._fast_ns = SECOND / limits.max_frequency_hz - sample_ns
        self._slow_ns = SECOND / limits.min_frequency_hz + sample_ns
        # Inverting by the duty puts the low part of each cycle first.
        self._cycle_begins_high = not inverts_in_software(chip, configured_controller(chip))
        self.forget()

    def forget(self) -> None:
        self._edge_ns: int | None = None
        self._cycle_ns: int | None = None
        self._slow_count = self._slow_began_ns = self._slow_length_ns = 0

    def on_edge(self, time_ns: int, high: bool) -> None:
        verdict, began_ns, self._edge_ns = self._verdict, self._edge_ns, time_ns
        if began_ns is not None:
            width_ns = time_ns - began_ns
            if high:
                if width_ns < verdict.shortest_off_ns:
                    verdict.shortest_off_ns = width_ns
            else:
                verdict.pulses += 1
                if width_ns < verdict.shortest_on_ns:
                    verdict.shortest_on_ns = width_ns
            if width_ns <= self._short_ns:
                verdict.breach("short-off-time" if high else "short-on-time", began_ns)
            elif width_ns < self._pulse_ns:
                verdict.doubtful += 1
        if high == self._cycle_begins_high:
            began_ns, self._cycle_ns = self._cycle_ns, time_ns
            if began_ns is None:
                return
            if time_ns - began_ns >= self._slow_ns:
                self._on_slow_cycle(began_ns, time_ns - began_ns)
                return
            self._slow_count = 0
            if time_ns - began_ns <= self._fast_ns:
                verdict.breach("frequency", began_ns)

    def _on_slow_cycle(self, began_ns: int, length_ns: int) -> None:
        if not self._slow_count or not 1 / ALIKE <= self._slow_length_ns / length_ns <= ALIKE:
            self._slow_count, self._slow_began_ns = 0, began_ns
        self._slow_count, self._slow_length_ns = self._slow_count + 1, length_ns
        if self._slow_count >= SLOW_CYCLES:
            new = SLOW_CYCLES if self._slow_count == SLOW_CYCLES else 1
            self._verdict.breach("frequency", self._slow_began_ns, new)


class Sync:
    """The clock on SYNC, while the chip is out of reset."""

    def __init__(self, range_hz: tuple[float, float], sample_ns: int, verdict: Verdict) -> None:
        self._longest_ns, self._shortest_ns = (SECOND / each_hz for each_hz in range_hz)
        self._sample_ns, self._verdict = sample_ns, verdict
        self.begin(0)

    def begin(self, time_ns: int) -> None:
        self._edge_ns = time_ns
        self._rose_ns: int | None = None

    def still_until(self, time_ns: int) -> bool:
        if (
            stopped := time_ns - self._edge_ns
            > SYNC_PATIENCE_PERIODS * self._longest_ns + self._sample_ns
        ):
            self._verdict.breach("sync-stopped", self._edge_ns)
        return stopped

    def on_edge(self, time_ns: int, high: bool) -> None:
        if self.still_until(time_ns):
            self._rose_ns = None
        if high:
            if (rose_ns := self._rose_ns) is not None:
                period_ns, high_ns, slack_ns = (
                    time_ns - rose_ns,
                    self._edge_ns - rose_ns,
                    self._sample_ns,
                )
                if not self._shortest_ns - slack_ns < period_ns < self._longest_ns + slack_ns:
                    self._verdict.breach("sync-frequency", rose_ns)
                elif (
                    not SYNC_DUTY[0] * period_ns - slack_ns
                    < high_ns
                    < SYNC_DUTY[1] * period_ns + slack_ns
                ):
                    self._verdict.breach("sync-duty", rose_ns)
            self._rose_ns = time_ns
        self._edge_ns = time_ns
