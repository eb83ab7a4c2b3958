"""The limits on the two pins that carry pulses."""

from math import inf

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.verdict import Extremes, Verdict
from ledbld.chips.chip import Chip
from ledbld.output.modulation import configured_controller, inverts_in_software

# One long cycle is a spell of steady light or dark. So many of about one length are a slow PWM.
SLOW_CYCLES = 3
ALIKE = 1.25
SLOW_CYCLES_OF_ANY_LENGTH = 8
SYNC_DUTY = (0.4, 0.6)
SYNC_PATIENCE_PERIODS = 3
MOST_SHAPES = 1000


class Pulses:
    """The dimming pin, while the chip is out of reset."""

    def __init__(self, chip: Chip, sample_ns: int, verdict: Verdict) -> None:
        limits, self._verdict = chip.limits, verdict
        self._pulse_ns, self._short_ns = limits.min_pulse_ns, limits.min_pulse_ns - sample_ns
        self._fast_ns = SECOND / limits.max_frequency_hz - sample_ns
        self._slow_ns = SECOND / limits.min_frequency_hz + sample_ns
        # Inverting by the duty puts the low part of each cycle first.
        inverts = chip.config.pwm and inverts_in_software(chip, configured_controller(chip))
        self._cycle_begins_high = not inverts
        # Times that are legal and no new extreme. Nearly each edge has one, and needs no more work.
        self._usual_on_ns = self._usual_off_ns = inf
        self._usual_cycles_ns = Extremes()
        self.begin(after_a_gap=True)

    def begin(self, after_a_gap: bool) -> None:
        """Starts a stretch of edges: after a reset, or where the capture had no data before."""
        self._after_a_gap = after_a_gap
        self._edge_ns: int | None = None
        self._cycle_ns: int | None = None
        self._first_edge_ns = self._first_cycle_ns = 0
        self._slow_count = self._slow_began_ns = self._slow_ended_ns = self._slow_length_ns = 0
        self._slow_in_a_row = 0

    def on_edge(self, time_ns: int, high: bool) -> None:
        began_ns, self._edge_ns = self._edge_ns, time_ns
        if began_ns is None:
            self._first_edge_ns = time_ns
        elif high:
            if time_ns - began_ns < self._usual_off_ns:
                self._on_short_gap(began_ns, time_ns - began_ns)
        else:
            self._verdict.pulses += 1
            if time_ns - began_ns < self._usual_on_ns:
                self._on_short_pulse(began_ns, time_ns - began_ns)
        if high == self._cycle_begins_high:
            began_ns, self._cycle_ns, usual_ns = self._cycle_ns, time_ns, self._usual_cycles_ns
            if began_ns is None:
                self._first_cycle_ns = time_ns
            elif not usual_ns.least <= time_ns - began_ns <= usual_ns.most:
                self._on_cycle(began_ns, time_ns - began_ns)

    def finish(self, at_a_gap: bool) -> None:
        """Ends a stretch of edges."""
        if self._edge_ns is None or self._cycle_ns is None:
            return
        if at_a_gap and self._slow_ended_ns == self._cycle_ns:
            self._leave_undecided()
        if self._first_edge_ns < self._first_cycle_ns == self._cycle_ns < self._edge_ns:
            # Three edges, as on a screen of two cycles. They span parts of two real cycles, whose
            # duties may differ. So they can show a legal frequency, but no breach.
            length_ns = self._edge_ns - self._first_edge_ns
            if length_ns >= self._slow_ns:
                self._verdict.spells_ns.add(length_ns)
            elif length_ns > self._fast_ns:
                self._verdict.cycles_ns.add(length_ns)

    def _on_short_pulse(self, began_ns: int, width_ns: int) -> None:
        verdict = self._verdict
        verdict.shortest_on_ns = min(verdict.shortest_on_ns, width_ns)
        self._usual_on_ns = max(verdict.shortest_on_ns, self._pulse_ns)
        self._judge_width("short-on-time", began_ns, width_ns)

    def _on_short_gap(self, began_ns: int, width_ns: int) -> None:
        verdict = self._verdict
        verdict.shortest_off_ns = min(verdict.shortest_off_ns, width_ns)
        self._usual_off_ns = max(verdict.shortest_off_ns, self._pulse_ns)
        self._judge_width("short-off-time", began_ns, width_ns)

    def _judge_width(self, rule: str, began_ns: int, width_ns: int) -> None:
        if width_ns <= self._short_ns:
            self._verdict.breach(rule, began_ns)
        elif width_ns < self._pulse_ns:
            self._verdict.doubtful += 1

    def _on_cycle(self, began_ns: int, length_ns: int) -> None:
        if length_ns >= self._slow_ns:
            self._on_slow_cycle(began_ns, length_ns)
            return
        self._verdict.cycles_ns.add(length_ns)
        if length_ns <= self._fast_ns:
            self._verdict.breach("frequency", began_ns)
        else:
            self._usual_cycles_ns.add(length_ns)

    def _on_slow_cycle(self, began_ns: int, length_ns: int) -> None:
        alike = 1 / ALIKE <= self._slow_length_ns / length_ns <= ALIKE
        follows = began_ns == self._slow_ended_ns
        self._slow_in_a_row = self._slow_in_a_row + 1 if follows else 1
        if not (alike and follows):
            self._slow_count, self._slow_began_ns = 0, began_ns
        self._slow_count += 1
        self._slow_length_ns, self._slow_ended_ns = length_ns, began_ns + length_ns
        if self._slow_count >= SLOW_CYCLES or self._slow_in_a_row >= SLOW_CYCLES_OF_ANY_LENGTH:
            new = SLOW_CYCLES if self._slow_count == SLOW_CYCLES else 1
            self._verdict.breach("frequency", self._slow_began_ns, new)
            self._verdict.cycles_ns.add(length_ns)
            return
        self._verdict.spells_ns.add(length_ns)
        if self._after_a_gap and self._slow_began_ns == self._first_cycle_ns:
            self._leave_undecided()

    def _leave_undecided(self) -> None:
        """One more long cycle, before the data or after it, would have made these a breach."""
        if self._slow_count == SLOW_CYCLES - 1:
            self._verdict.undecided_cycle_ns = self._slow_length_ns


class Sync:
    """The clock on SYNC, while the chip is out of reset."""

    def __init__(self, range_hz: tuple[float, float], sample_ns: int, verdict: Verdict) -> None:
        self._longest_ns, self._shortest_ns = (SECOND / each_hz for each_hz in range_hz)
        self._sample_ns, self._verdict = sample_ns, verdict
        # The period and the high time of cycles that have passed. A clock repeats a few of them.
        self._legal_shapes: set[tuple[int, int]] = set()
        self.may_stop = False
        self.begin(0)

    def begin(self, time_ns: int) -> None:
        self._edge_ns = time_ns
        self._rose_ns: int | None = None

    def still_until(self, time_ns: int) -> bool:
        patience_ns = SYNC_PATIENCE_PERIODS * self._longest_ns + self._sample_ns
        if (stopped := time_ns - self._edge_ns > patience_ns) and not self.may_stop:
            self._verdict.breach("sync-stopped", self._edge_ns)
        return stopped

    def on_edge(self, time_ns: int, high: bool) -> None:
        if self.still_until(time_ns):
            self._rose_ns = None
        if high:
            if (rose_ns := self._rose_ns) is not None and time_ns > rose_ns:
                shape = time_ns - rose_ns, self._edge_ns - rose_ns
                if shape not in self._legal_shapes:
                    self._judge_cycle(rose_ns, *shape)
            self._rose_ns = time_ns
        self._edge_ns = time_ns

    def _judge_cycle(self, rose_ns: int, period_ns: int, high_ns: int) -> None:
        verdict, slack_ns = self._verdict, self._sample_ns
        verdict.sync_periods_ns.add(period_ns)
        verdict.sync_duties.add(high_ns / period_ns)
        least_high_ns, most_high_ns = (duty * period_ns for duty in SYNC_DUTY)
        if not self._shortest_ns - slack_ns < period_ns < self._longest_ns + slack_ns:
            verdict.breach("sync-frequency", rose_ns)
        elif not least_high_ns - slack_ns < high_ns < most_high_ns + slack_ns:
            verdict.breach("sync-duty", rose_ns)
        elif len(self._legal_shapes) < MOST_SHAPES:
            self._legal_shapes.add((period_ns, high_ns))
