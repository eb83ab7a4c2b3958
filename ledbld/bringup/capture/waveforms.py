"""Checks the timing of the two periodic signals: the dimming PWM and the SYNC clock."""

from math import inf

from ledbld.base.clock import SECOND
from ledbld.bringup.capture.measurements import Extremes, Measurements
from ledbld.chips.chip import Chip
from ledbld.output.modulation import configured_controller, inverts_in_software

# A single long cycle is just a period in which the backlight is fully on or off. This many in a
# row, each within SIMILAR_RATIO of the one before, are a PWM that is too slow.
SLOW_CYCLES = 3
SIMILAR_RATIO = 1.25
SLOW_CYCLES_OF_ANY_LENGTH = 8
SYNC_DUTY = (0.4, 0.6)
SYNC_TIMEOUT_PERIODS = 3
MAX_CACHED_SHAPES = 1000


class PwmChecker:
    """Checks pulse widths and frequency on the dimming pin, while the chip is out of reset."""

    def __init__(self, chip: Chip, sample_ns: int, results: Measurements) -> None:
        limits, self._results = chip.limits, results
        self._min_pulse_ns, self._short_ns = (limits.min_pulse_ns, limits.min_pulse_ns - sample_ns)
        self._too_fast_ns = SECOND / limits.max_frequency_hz - sample_ns
        self._too_slow_ns = SECOND / limits.min_frequency_hz + sample_ns
        # Software inversion, which complements the duty, puts the low part of each cycle first.
        inverts = chip.config.pwm and inverts_in_software(chip, configured_controller(chip))
        self._cycle_begins_high = not inverts
        # Fast path: times that are known to be legal, and not a new extreme, need no checking.
        # That covers nearly every edge.
        self._known_good_on_ns = self._known_good_off_ns = inf
        self._known_good_cycles_ns = Extremes()
        self.begin(after_a_gap=True)

    def begin(self, after_a_gap: bool) -> None:
        """Starts a segment of edges, after a reset or after a gap in the data."""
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
            if time_ns - began_ns < self._known_good_off_ns:
                self._on_short_gap(began_ns, time_ns - began_ns)
        else:
            self._results.pulses += 1
            if time_ns - began_ns < self._known_good_on_ns:
                self._on_short_pulse(began_ns, time_ns - began_ns)
        if high == self._cycle_begins_high:
            began_ns, self._cycle_ns, good_ns = self._cycle_ns, time_ns, self._known_good_cycles_ns
            if began_ns is None:
                self._first_cycle_ns = time_ns
            elif not good_ns.minimum <= time_ns - began_ns <= good_ns.maximum:
                self._on_cycle(began_ns, time_ns - began_ns)

    def finish(self, at_a_gap: bool) -> None:
        """Ends a segment of edges, at a reset or at a gap in the data."""
        if self._edge_ns is None or self._cycle_ns is None:
            return
        if at_a_gap and self._slow_ended_ns == self._cycle_ns:
            self._leave_undecided()
        if self._first_edge_ns < self._first_cycle_ns == self._cycle_ns < self._edge_ns:
            # Only three edges, as on an oscilloscope screen that shows two cycles. They span parts
            # of two real cycles, whose duties may differ, so they can confirm a legal frequency
            # but cannot prove a violation.
            length_ns = self._edge_ns - self._first_edge_ns
            if length_ns >= self._too_slow_ns:
                self._results.steady_ns.add(length_ns)
            elif length_ns > self._too_fast_ns:
                self._results.cycles_ns.add(length_ns)

    def _on_short_pulse(self, began_ns: int, width_ns: int) -> None:
        results = self._results
        results.shortest_on_ns = min(results.shortest_on_ns, width_ns)
        self._known_good_on_ns = max(results.shortest_on_ns, self._min_pulse_ns)
        self._check_width("short-on-time", began_ns, width_ns)

    def _on_short_gap(self, began_ns: int, width_ns: int) -> None:
        results = self._results
        results.shortest_off_ns = min(results.shortest_off_ns, width_ns)
        self._known_good_off_ns = max(results.shortest_off_ns, self._min_pulse_ns)
        self._check_width("short-off-time", began_ns, width_ns)

    def _check_width(self, rule: str, began_ns: int, width_ns: int) -> None:
        if width_ns <= self._short_ns:
            self._results.add_violation(rule, began_ns)
        elif width_ns < self._min_pulse_ns:
            self._results.marginal_pulses += 1

    def _on_cycle(self, began_ns: int, length_ns: int) -> None:
        if length_ns >= self._too_slow_ns:
            self._on_slow_cycle(began_ns, length_ns)
            return
        self._results.cycles_ns.add(length_ns)
        if length_ns <= self._too_fast_ns:
            self._results.add_violation("frequency", began_ns)
        else:
            self._known_good_cycles_ns.add(length_ns)

    def _on_slow_cycle(self, began_ns: int, length_ns: int) -> None:
        """Handles a cycle that is too long. Only several in a row are a violation."""
        similar = 1 / SIMILAR_RATIO <= self._slow_length_ns / length_ns <= SIMILAR_RATIO
        follows = began_ns == self._slow_ended_ns
        self._slow_in_a_row = self._slow_in_a_row + 1 if follows else 1
        if not (similar and follows):
            self._slow_count, self._slow_began_ns = 0, began_ns
        self._slow_count += 1
        self._slow_length_ns, self._slow_ended_ns = length_ns, began_ns + length_ns
        if self._slow_count >= SLOW_CYCLES or self._slow_in_a_row >= SLOW_CYCLES_OF_ANY_LENGTH:
            new = SLOW_CYCLES if self._slow_count == SLOW_CYCLES else 1
            self._results.add_violation("frequency", self._slow_began_ns, new)
            self._results.cycles_ns.add(length_ns)
            return
        self._results.steady_ns.add(length_ns)
        if self._after_a_gap and self._slow_began_ns == self._first_cycle_ns:
            self._leave_undecided()

    def _leave_undecided(self) -> None:
        """Records long cycles that one more, outside the data, would have made a violation."""
        if self._slow_count == SLOW_CYCLES - 1:
            self._results.undecided_cycle_ns = self._slow_length_ns


class SyncChecker:
    """Checks the SYNC clock while the chip is out of reset.

    `may_stop` is set if the reset pin was not captured. A stopped clock is then not a violation.
    """

    def __init__(self, band_hz: tuple[float, float], sample_ns: int, results: Measurements) -> None:
        self._max_period_ns, self._min_period_ns = (SECOND / each_hz for each_hz in band_hz)
        self._sample_ns, self._results = sample_ns, results
        # Caches (period, high time) pairs that passed the check. A clock repeats only a few.
        self._legal_shapes: set[tuple[int, int]] = set()
        self.may_stop = False
        self.begin(0)

    def begin(self, time_ns: int) -> None:
        self._edge_ns = time_ns
        self._rose_ns: int | None = None

    def check_stopped(self, time_ns: int) -> bool:
        """Returns whether the clock has stopped by `time_ns`, and records any violation."""
        timeout_ns = SYNC_TIMEOUT_PERIODS * self._max_period_ns + self._sample_ns
        if (stopped := time_ns - self._edge_ns > timeout_ns) and not self.may_stop:
            self._results.add_violation("sync-stopped", self._edge_ns)
        return stopped

    def on_edge(self, time_ns: int, high: bool) -> None:
        if self.check_stopped(time_ns):
            self._rose_ns = None
        if high:
            if (rose_ns := self._rose_ns) is not None and time_ns > rose_ns:
                shape = time_ns - rose_ns, self._edge_ns - rose_ns
                if shape not in self._legal_shapes:
                    self._check_cycle(rose_ns, *shape)
            self._rose_ns = time_ns
        self._edge_ns = time_ns

    def _check_cycle(self, rose_ns: int, period_ns: int, high_ns: int) -> None:
        results, slack_ns = self._results, self._sample_ns
        results.sync_periods_ns.add(period_ns)
        results.sync_duties.add(high_ns / period_ns)
        min_high_ns, max_high_ns = (duty * period_ns for duty in SYNC_DUTY)
        if not self._min_period_ns - slack_ns < period_ns < self._max_period_ns + slack_ns:
            results.add_violation("sync-frequency", rose_ns)
        elif not min_high_ns - slack_ns < high_ns < max_high_ns + slack_ns:
            results.add_violation("sync-duty", rose_ns)
        elif len(self._legal_shapes) < MAX_CACHED_SHAPES:
            self._legal_shapes.add((period_ns, high_ns))
