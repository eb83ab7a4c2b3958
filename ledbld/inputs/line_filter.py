"""Finds the level that a GPIO line has most of the time.

A headlight wire may carry lamp-check pulses, or be dimmed by PWM, and then never settles.
"""

from collections.abc import Callable

from ledbld.backend.ports import DeviceError, InputLine
from ledbld.base.clock import MS, Clock, Timer

# The first level is the majority of a short burst of samples, so that a boot is hardly delayed.
FIRST_SAMPLES = 15
MIN_INTERVAL_NS = 2 * MS
# While the level is in doubt, the line is sampled this often in each debounce time.
SAMPLES_PER_DEBOUNCE = 50
# A line that keeps changing needs a lead of twice the debounce time, to ignore a double flash.
LEAD_TO_CHANGE = 2 * SAMPLES_PER_DEBOUNCE
# A sample at the accepted level counts for more, so that a duty near 50% changes nothing.
AGREEING_WEIGHT = 1.25
# After a pulse, edges stay muted for this long. That limits the wake-ups that a PWM signal causes.
HOLD_OFF_NS = 50 * MS
GOLDEN_RATIO = 0.6180339887


class LineFilter:
    """Samples a line, and calls `on_level` with its first level and with each change.

    The level changes when the line has been at the other one for `debounce_ns`, or mostly at it
    for longer. A steady line that has an interrupt needs no timer. One that has none is sampled
    every `poll_ns` on average. After `on_error`, nothing more is reported.
    """

    def __init__(
        self,
        line: InputLine,
        clock: Clock,
        debounce_ns: float,
        poll_ns: float,
        on_level: Callable[[bool], None],
        on_error: Callable[[DeviceError], None],
    ) -> None:
        self._line, self._clock = line, clock
        self._debounce_ns, self._poll_ns = debounce_ns, poll_ns
        self._on_level, self._on_error = on_level, on_error
        self._timer = Timer(clock, self._sample)
        self._first_samples: list[bool] = []
        self._high: bool | None = None
        self._lead = 0.0
        """By how many samples the other level leads the accepted one."""
        self._change_at_ns: float | None = None
        """When the level changes, if every sample until then is at the other level."""
        self._jitter = 0.0

    def check(self) -> None:
        """Starts sampling, unless that is in progress. Call it at first, and at each edge."""
        if not self._timer.pending:
            self._line.mute_edges(True)
            self._sample(may_rest=False)

    def close(self) -> None:
        self._timer.cancel()
        self._line.close()

    def _sample(self, may_rest: bool = True) -> None:
        try:
            high = self._line.read()
        except DeviceError as error:
            self._on_error(error)
            return
        before = self._high
        if before is None:
            self._count_first_sample(high)
        else:
            self._count_sample(high)
        self._schedule(may_rest and high == self._high)
        if self._high is not None and self._high != before:
            self._on_level(self._high)

    def _count_first_sample(self, high: bool) -> None:
        self._first_samples.append(high)
        if len(self._first_samples) == FIRST_SAMPLES:
            self._high = 2 * sum(self._first_samples) > FIRST_SAMPLES

    def _count_sample(self, high: bool) -> None:
        if high == self._high:
            self._lead, self._change_at_ns = max(self._lead - AGREEING_WEIGHT, 0), None
            return
        now_ns = self._clock.now_ns()
        self._lead += 1
        if self._change_at_ns is None:
            self._change_at_ns = now_ns + self._debounce_ns
        if now_ns >= self._change_at_ns or self._lead >= LEAD_TO_CHANGE:
            self._high, self._lead, self._change_at_ns = high, 0, None

    def _schedule(self, may_rest: bool) -> None:
        if self._high is None:
            interval_ns: float = MIN_INTERVAL_NS
        elif self._lead:
            interval_ns = max(self._debounce_ns / SAMPLES_PER_DEBOUNCE, MIN_INTERVAL_NS)
        elif not self._line.has_edges:
            interval_ns = self._poll_ns
        elif may_rest:
            self._line.mute_edges(False)
            return
        else:
            interval_ns = HOLD_OFF_NS
        # At a fixed interval, every sample could fall on the same phase of a periodic signal.
        self._jitter = (self._jitter + GOLDEN_RATIO) % 1
        delay_ns = interval_ns * (0.5 + self._jitter)
        if self._change_at_ns is not None:
            delay_ns = min(delay_ns, self._change_at_ns - self._clock.now_ns())
        self._timer.start(delay_ns)
