"""Checks the edges in a capture against a chip's rules, which have the simulator's names.

Each edge was sampled up to one sample period late. A violation is reported only if it holds for all
possible true edge times. Intervals cut off by either end of the capture are not checked.
"""

from collections.abc import Iterable
from math import inf

from ledbld.bringup.capture.measurements import Measurements
from ledbld.bringup.capture.reader import END, Change
from ledbld.bringup.capture.waveforms import PwmChecker, SyncChecker
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.validation.catalog import design_of

SUPPLY_RISE_NS = 100_000


def pins_of(chip: Chip) -> list[Role]:
    """Returns the pins that the chip's rules refer to, with the dimming pin first."""
    reset, sync = [chip.RESET_PIN] * chip.has_reset_pin, [Role.SYNC] * bool(chip.config.sync)
    pins = chip.dimming_pin, *reset, *chip.STRAP_PINS, Role.SUPPLY, *sync
    return list(filter(None, dict.fromkeys(pins)))


class RuleChecker:
    """Tracks the level of each pin, and records measurements and rule violations.

    A pin that was not captured is assumed to be at the level that the chip requires. `check_sync`
    is false if the sample rate is too low to check the SYNC clock.
    """

    def __init__(self, chip: Chip, sample_ns: int, check_sync: bool) -> None:
        self._results = results = Measurements()
        self._order = order = design_of(chip).pin_rules()
        self._sample_ns = sample_ns
        self._pwm, self._reset = chip.dimming_pin, chip.RESET_PIN
        self._pulses = PwmChecker(chip, sample_ns, results) if self._pwm else None
        sync_hz = order.sync_hz if check_sync else None
        self._sync = SyncChecker(sync_hz, sample_ns, results) if sync_hz else None
        self._levels: dict[str, bool | None] = {}
        self._changed_ns: dict[Role, int] = {}
        self._running = True
        self._start_ns = 0
        self._supply_off_ns = inf
        self._rises_in_reset_ns: list[int] = []
        self._has_pulsed = self._pwm_illegal = False
        lows_ns = (*order.max_low_ns.values(), *order.max_pause_ns.values())
        self._min_illegal_low_ns = min(lows_ns, default=inf)
        # Only a longer PWM low time is checked. Any other is legal, and not a new maximum.
        self._check_above_ns = inf

    def run(self, changes: Iterable[Change]) -> Measurements:
        """Processes all changes, which must be in time order."""
        levels, changed_ns, pwm, sync_pin = self._levels, self._changed_ns, self._pwm, Role.SYNC
        pulses, sync, first_high_ns = self._pulses, self._sync, self._results.first_high_ns
        for time_ns, pin, level in changes:
            before = levels.get(pin)
            if level is before and pin != END:
                continue
            if not self._running and time_ns > self._supply_off_ns:
                self._check_supply_off()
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
            elif pin == sync_pin:
                if sync and self._running:
                    sync.on_edge(time_ns, level)
            else:
                self._on_control(time_ns, pin, level)
            changed_ns[pin] = time_ns
        return self._results

    def _begin_segment(self, time_ns: int, after_a_gap: bool = False) -> None:
        """Starts a segment: a period with continuous data in which the chip is out of reset."""
        self._start_ns, self._has_pulsed = time_ns, False
        if self._pulses:
            self._pulses.begin(after_a_gap)
        if self._sync:
            self._sync.begin(time_ns)

    def _end_segment(self, time_ns: int, at_a_gap: bool = False) -> None:
        """Ends a segment, and checks the intervals that are still open."""
        if self._pulses:
            self._pulses.finish(at_a_gap)
        if self._levels.get(self._pwm) is False:
            self._check_low(time_ns, is_pause=False)
        if self._sync and self._levels.get(Role.SYNC) is not None:
            self._sync.check_stopped(time_ns)

    def _on_gap(self, time_ns: int, pin: Role, level: bool | None) -> None:
        """Handles a wire's initial level, or the start or the end of a gap in the data."""
        if self._running and level is None:
            self._end_segment(time_ns, at_a_gap=True)
        self._levels[pin] = level
        self._changed_ns.pop(pin, None)
        self._update_state()
        self._begin_segment(time_ns, after_a_gap=True)
        if self._levels.get(Role.SUPPLY) is False:
            self._supply_off_ns = time_ns
        # Without the reset pin's level, a low PWM or a stopped clock could be due to a reset.
        has_reset_wire = self._levels.get(self._reset) is not None
        self._check_above_ns = 0 if has_reset_wire and self._min_illegal_low_ns < inf else inf
        if self._sync:
            self._sync.may_stop = not has_reset_wire

    def _update_state(self) -> None:
        """Derives from the pin levels whether the chip is running and whether a pulse is legal."""
        levels, order = self._levels, self._order
        self._running = all(levels.get(pin) is not False for pin in (self._reset, Role.SUPPLY))
        self._pwm_illegal = any(levels.get(pin) is False for pin in order.high_before_pwm) or any(
            levels.get(pin) for pin in order.low_during_pwm.values()
        )

    def _on_pwm_rise(self, time_ns: int) -> None:
        if not self._running:
            self._results.pulses_in_reset += 1
            self._rises_in_reset_ns = [*self._rises_in_reset_ns[-1:], time_ns]
            self._check_supply(time_ns, self._pwm)
            return
        if time_ns - self._changed_ns.get(self._pwm, self._start_ns) > self._check_above_ns:
            is_pause = self._changed_ns.get(self._pwm, -inf) > self._start_ns
            self._check_low(time_ns, is_pause)
        if self._pwm_illegal:
            levels, order = self._levels, self._order
            if any(levels.get(pin) is False for pin in order.high_before_pwm):
                self._results.add_violation("start-order", time_ns)
            for rule, pin in order.low_during_pwm.items():
                if levels.get(pin) and self._has_pulsed:
                    self._results.add_violation(rule, time_ns)
        self._has_pulsed = True

    def _check_low(self, time_ns: int, is_pause: bool) -> None:
        """Checks the PWM low time that ends at `time_ns`. A pause is a low between two pulses."""
        if self._levels.get(self._reset) is None:
            # The chip may well have been in reset.
            return
        order = self._order
        began_ns = max(self._changed_ns.get(self._pwm, self._start_ns), self._start_ns)
        lows_ns = self._results.lows_ns
        lows_ns.add(time_ns - began_ns)
        self._check_above_ns = min(lows_ns.maximum, self._min_illegal_low_ns)
        limits_ns = {**order.max_low_ns, **(order.max_pause_ns if is_pause else {})}
        for rule, longest_ns in limits_ns.items():
            if time_ns - began_ns - self._sample_ns >= longest_ns:
                self._results.add_violation(rule, began_ns)

    def _on_control(self, time_ns: int, pin: Role, high: bool) -> None:
        """Handles an edge on the reset pin, the supply or a strap pin."""
        was_running, order = self._running, self._order
        self._update_state()
        self._results.supply_edges += pin == Role.SUPPLY
        if high:
            self._check_supply(time_ns, pin)
        elif pin == Role.SUPPLY:
            self._supply_off_ns = time_ns
        if was_running and not self._running:
            self._end_segment(time_ns)
            self._rises_in_reset_ns = []
        elif self._running and not was_running:
            self._results.starts += 1
            self._check_start(time_ns)
            self._begin_segment(time_ns)
        elif self._running and time_ns > self._start_ns:
            for rule, pins in order.static_pins.items():
                if pin in pins:
                    self._results.add_violation(rule, time_ns)
            dipped = high and self._changed_ns.get(pin, -inf) > self._start_ns
            if dipped and pin in order.high_before_pwm and self._has_pulsed:
                self._results.add_violation("start-order", time_ns)

    def _check_start(self, time_ns: int) -> None:
        """Checks the length of the reset that has just ended, and that the PWM was idle."""
        order = self._order
        if (fell_ns := self._changed_ns.get(self._reset)) is not None:
            self._results.resets_ns.add(time_ns - fell_ns)
            for rule, min_ns in order.min_reset_ns.items():
                if time_ns - fell_ns + self._sample_ns <= min_ns:
                    self._results.add_violation(rule, fell_ns)
        if self._reset not in order.high_before_pwm:
            return
        rises_ns = self._rises_in_reset_ns
        in_a_cycle = len(rises_ns) == 2 and time_ns - rises_ns[1] < rises_ns[1] - rises_ns[0]
        # Two edges in the same sample may have occurred in either order.
        earlier = self._changed_ns.get(self._pwm, -inf) < time_ns
        if (in_a_cycle or self._levels.get(self._pwm)) and earlier:
            self._results.add_violation("start-order", time_ns)

    def _check_supply_off(self) -> None:
        """Checks that no pin stayed high after the supply was turned off.

        Called at a later sample, because a pin may fall in the same sample as the supply.
        """
        if any(map(self._levels.get, self._order.need_supply)):
            self._results.add_violation("pin-without-supply", int(self._supply_off_ns))
        self._supply_off_ns = inf

    def _check_supply(self, time_ns: int, pin: Role) -> None:
        """Checks that the supply was on, and had time to rise, before `pin` went high."""
        supply, rose_ns = self._levels.get(Role.SUPPLY), self._changed_ns.get(Role.SUPPLY, -inf)
        too_soon = time_ns - rose_ns + self._sample_ns <= SUPPLY_RISE_NS
        if pin in self._order.need_supply and (supply is False or (supply and too_soon)):
            self._results.add_violation("pin-without-supply", time_ns)
