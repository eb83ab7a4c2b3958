"""A chip's rules, pulse by pulse. The names are those of the simulator.

Each edge was sampled up to one sample period late. A rule is broken only if it is broken whatever
the true times were, and what the capture's two ends cut short is not judged.
"""

from collections.abc import Iterable
from math import inf

from ledbld.bringup.capture.source import END, Change
from ledbld.bringup.capture.verdict import Verdict
from ledbld.bringup.capture.waveforms import Pulses, Sync
from ledbld.chips.chip import Chip
from ledbld.validation.catalog import design_of

SUPPLY_RISE_NS = 100_000


def pins_of(chip: Chip) -> list[str]:
    """Returns the pins that a rule is about. The dimming pin is the first."""
    reset, sync = chip.RESET_PIN * chip.can_be_reset, "sync" * bool(chip.config.sync)
    pins = chip.dimming_pin, reset, *chip.STRAP_PINS, "supply", sync
    return list(filter(None, dict.fromkeys(pins)))


class RuleChecker:
    """A pin that was not captured is taken to be as the chip needs it."""

    def __init__(self, chip: Chip, sample_ns: int, judges_sync: bool) -> None:
        self._verdict = verdict = Verdict()
        self._order = order = design_of(chip).order()
        self._sample_ns = sample_ns
        self._pwm, self._reset = chip.dimming_pin, chip.RESET_PIN
        self._pulses = Pulses(chip, sample_ns, verdict) if self._pwm else None
        sync_hz = order.sync_hz if judges_sync else None
        self._sync = Sync(sync_hz, sample_ns, verdict) if sync_hz else None
        self._levels: dict[str, bool | None] = {}
        self._changed_ns: dict[str, int] = {}
        self._running = True
        self._began_ns = 0
        self._supply_off_ns = inf
        self._rises_in_reset_ns: list[int] = []
        self._has_pulsed = self._watchful = False
        lows_ns = (*order.longest_low_ns.values(), *order.longest_pause_ns.values())
        self._least_illegal_low_ns = min(lows_ns, default=inf)
        # A low that is legal and not the longest so far needs no work.
        self._notable_low_ns = inf

    def run(self, changes: Iterable[Change]) -> Verdict:
        levels, changed_ns, pwm = self._levels, self._changed_ns, self._pwm
        pulses, sync, first_high_ns = self._pulses, self._sync, self._verdict.first_high_ns
        for time_ns, pin, level in changes:
            before = levels.get(pin)
            if level is before and pin != END:
                continue
            if not self._running and time_ns > self._supply_off_ns:
                self._judge_supply_off()
            if level and pin not in first_high_ns:
                first_high_ns[pin] = time_ns
            if before is None or level is None:
                self._on_gap(time_ns, pin, level)
                continue
            levels[pin] = level
            if pin == pwm and pulses:
                if self._running:
                    pulses.on_edge(time_ns, level)
                if level:
                    self._on_pwm_rise(time_ns)
            elif pin == "sync":
                if sync and self._running:
                    sync.on_edge(time_ns, level)
            else:
                self._on_control(time_ns, pin, level)
            changed_ns[pin] = time_ns
        return self._verdict

    def _begin(self, time_ns: int, after_a_gap: bool = False) -> None:
        self._began_ns, self._has_pulsed = time_ns, False
        if self._pulses:
            self._pulses.begin(after_a_gap)
        if self._sync:
            self._sync.begin(time_ns)

    def _finish(self, time_ns: int, at_a_gap: bool = False) -> None:
        if self._pulses:
            self._pulses.finish(at_a_gap)
        if self._levels.get(self._pwm) is False:
            self._judge_low(time_ns, relit=False)
        if self._sync and self._levels.get("sync") is not None:
            self._sync.still_until(time_ns)

    def _on_gap(self, time_ns: int, pin: str, level: bool | None) -> None:
        """Takes a wire's first level, or the beginning or the end of a time with no data."""
        if self._running and level is None:
            self._finish(time_ns, at_a_gap=True)
        self._levels[pin] = level
        self._changed_ns.pop(pin, None)
        self._take_levels()
        self._begin(time_ns, after_a_gap=True)
        if self._levels.get("supply") is False:
            self._supply_off_ns = time_ns
        # Without the reset pin's level, a low or a stopped clock may well be a reset.
        sees_resets = self._levels.get(self._reset) is not None
        self._notable_low_ns = 0 if sees_resets and self._least_illegal_low_ns < inf else inf
        if self._sync:
            self._sync.may_stop = not sees_resets

    def _take_levels(self) -> None:
        levels, order = self._levels, self._order
        self._running = levels.get(self._reset) is not False and levels.get("supply") is not False
        self._watchful = any(levels.get(pin) is False for pin in order.high_before_pwm) or any(
            levels.get(pin) for pin in order.low_under_pwm.values()
        )

    def _on_pwm_rise(self, time_ns: int) -> None:
        if not self._running:
            self._verdict.pulses_in_reset += 1
            self._rises_in_reset_ns = [*self._rises_in_reset_ns[-1:], time_ns]
            self._judge_supply(time_ns, self._pwm)
            return
        if time_ns - self._changed_ns.get(self._pwm, self._began_ns) > self._notable_low_ns:
            self._judge_low(time_ns, relit=self._changed_ns.get(self._pwm, -inf) > self._began_ns)
        if self._watchful:
            levels, order = self._levels, self._order
            if any(levels.get(pin) is False for pin in order.high_before_pwm):
                self._verdict.breach("start-order", time_ns)
            for rule, pin in order.low_under_pwm.items():
                if levels.get(pin) and self._has_pulsed:
                    self._verdict.breach(rule, time_ns)
        self._has_pulsed = True

    def _judge_low(self, time_ns: int, relit: bool) -> None:
        if self._levels.get(self._reset) is None:
            # The chip may well have been in reset.
            return
        order = self._order
        began_ns = max(self._changed_ns.get(self._pwm, self._began_ns), self._began_ns)
        lows_ns = self._verdict.lows_ns
        lows_ns.add(time_ns - began_ns)
        self._notable_low_ns = min(lows_ns.most, self._least_illegal_low_ns)
        limits_ns = {**order.longest_low_ns, **(order.longest_pause_ns if relit else {})}
        for rule, longest_ns in limits_ns.items():
            if time_ns - began_ns - self._sample_ns >= longest_ns:
                self._verdict.breach(rule, began_ns)

    def _on_control(self, time_ns: int, pin: str, high: bool) -> None:
        was_running, order = self._running, self._order
        self._take_levels()
        self._verdict.supply_edges += pin == "supply"
        if high:
            self._judge_supply(time_ns, pin)
        elif pin == "supply":
            self._supply_off_ns = time_ns
        if was_running and not self._running:
            self._finish(time_ns)
            self._rises_in_reset_ns = []
        elif self._running and not was_running:
            self._verdict.starts += 1
            self._judge_start(time_ns)
            self._begin(time_ns)
        elif self._running and time_ns > self._began_ns:
            for rule, pins in order.unchanging.items():
                if pin in pins:
                    self._verdict.breach(rule, time_ns)
            dipped = high and self._changed_ns.get(pin, -inf) > self._began_ns
            if dipped and pin in order.high_before_pwm and self._has_pulsed:
                self._verdict.breach("start-order", time_ns)

    def _judge_start(self, time_ns: int) -> None:
        order = self._order
        if (fell_ns := self._changed_ns.get(self._reset)) is not None:
            self._verdict.resets_ns.add(time_ns - fell_ns)
            for rule, least_ns in order.least_reset_ns.items():
                if time_ns - fell_ns + self._sample_ns <= least_ns:
                    self._verdict.breach(rule, fell_ns)
        if self._reset not in order.high_before_pwm:
            return
        rises_ns = self._rises_in_reset_ns
        in_a_cycle = len(rises_ns) == 2 and time_ns - rises_ns[1] < rises_ns[1] - rises_ns[0]
        # In one sample, either may have come first.
        earlier = self._changed_ns.get(self._pwm, -inf) < time_ns
        if (in_a_cycle or self._levels.get(self._pwm)) and earlier:
            self._verdict.breach("start-order", time_ns)

    def _judge_supply_off(self) -> None:
        """Is called a sample later, since a pin may fall in the same sample as the supply."""
        if any(map(self._levels.get, self._order.need_supply)):
            self._verdict.breach("pin-without-supply", int(self._supply_off_ns))
        self._supply_off_ns = inf

    def _judge_supply(self, time_ns: int, pin: str) -> None:
        supply, rose_ns = self._levels.get("supply"), self._changed_ns.get("supply", -inf)
        too_soon = time_ns - rose_ns + self._sample_ns <= SUPPLY_RISE_NS
        if pin in self._order.need_supply and (supply is False or (supply and too_soon)):
            self._verdict.breach("pin-without-supply", time_ns)
