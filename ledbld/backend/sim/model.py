"""The base class of the chip models, with pin signals, injected faults and counters."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import ClassVar, NamedTuple

from ledbld.base.clock import MS, SECOND, Action, Clock, Timer
from ledbld.config.constants import Role
from ledbld.config.schema import PanelConfig

FAULT_KINDS = (
    "led-open",
    "led-short",
    "output-short",
    "over-current",
    "over-voltage",
    "thermal",
    "undervoltage",
    "diode-open",
)


class Signal(NamedTuple):
    """The waveform on a pin. A period of 0 means a constant level, with `high_ns` 0 or 1."""

    period_ns: int
    high_ns: int
    defined: bool = True

    @property
    def duty(self) -> float:
        return self.high_ns / (self.period_ns or 1)

    @property
    def pulsed(self) -> bool:
        return 0 < self.high_ns < self.period_ns


LOW, HIGH = Signal(0, 0), Signal(0, 1)
# The output of a disabled PWM. It counts as high, since full brightness is the worst case.
UNDEFINED = Signal(0, 1, defined=False)


class Counter:
    """A timer inside the chip, which can be paused or run at a fraction of real time."""

    def __init__(self, clock: Clock, on_done: Action) -> None:
        self.done = False
        self._clock = clock
        self._on_done = on_done
        self._timer = Timer(clock, self._finish)
        self._rate: float | None = None
        self._counted = 0.0
        self._since_ns = 0

    def run(self, rate: float | None, until_ns: float) -> None:
        """Counts at `rate` times real time, and calls `on_done` on reaching `until_ns`.

        A rate of 0 pauses the counter, and None resets it.
        """
        if rate == self._rate:
            return
        now_ns = self._clock.now_ns()
        self._counted += (self._rate or 0) * (now_ns - self._since_ns)
        self._rate, self._since_ns = rate, now_ns
        self._timer.cancel()
        if rate is None:
            self._counted, self.done = 0, False
        elif rate and not self.done:
            self._timer.start((until_ns - self._counted) / rate)

    def _finish(self) -> None:
        self.done = True
        self._on_done()


class ChipModel(ABC):
    """A simulated LED driver chip.

    Its state is recomputed only when a pin, an injected fault or one of its counters changes, and
    `listeners` are called afterwards.

    - `pins` holds the signal on each input.
    - `outputs` holds, for each fault output, whether it signals a fault.
    - `faults` holds the injected faults, each with the timer that removes it.
    - `violations` describes each datasheet rule that the host has violated.
    - `lost` holds the pins that an injected fault has taken from the host. No violation is recorded
      meanwhile, since the host cannot keep the rules without them.
    """

    PARTS: ClassVar[tuple[str, ...]]
    INPUTS: ClassVar[tuple[Role, ...]]

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        self.config = config
        self.clock = clock
        self.listeners: list[Action] = []
        self.violations: dict[str, str] = {}
        self.lost: set[Role] = set()
        self.faults: dict[str, Timer] = {}
        self.led_current_ma = 0.0
        self.output_v = 0.0
        self.dac_v = 0.0
        self.outputs: dict[Role, bool] = {}
        self.pins = {role: self._initial_signal(role) for role in (*self.INPUTS, Role.SUPPLY)}
        self._before = dict(self.pins)

    def _initial_signal(self, role: Role) -> Signal:
        if pin := self.config.pins.get(role):
            return HIGH if pin.tied else LOW
        return HIGH if role == Role.SUPPLY or self.strapped_high(role) else LOW

    @abstractmethod
    def strapped_high(self, role: Role) -> bool:
        """Returns whether a typical board ties this pin high, if it is not configured."""

    @abstractmethod
    def check_rules(self) -> None:
        """Records the datasheet rules that the latest pin change violated."""

    @abstractmethod
    def update_state(self) -> None:
        """Recomputes the latches, the counters, `outputs` and the LED current."""

    def drive(self, role: Role, signal: Signal) -> None:
        """Applies a signal from the host to an input pin."""
        if signal != self.pins[role]:
            self._before = dict(self.pins)
            self.pins[role] = signal
            self.check_rules()
            self.update()

    def preset(self, **signals: Signal) -> None:
        """Sets the pins as a bootloader would have left them, without checking any rule."""
        self.pins |= {Role(role): signal for role, signal in signals.items()}
        self.update()

    def set_dac(self, volts: float) -> None:
        self.dac_v, self._before = volts, dict(self.pins)
        self.check_rules()
        self.update()

    def inject(self, kind: str, duration_ms: int) -> None:
        """Injects one of `FAULT_KINDS` for `duration_ms`, or until `clear_faults` if that is 0."""
        timer = self.faults.setdefault(kind, Timer(self.clock, partial(self._remove, [kind])))
        timer.cancel()
        if duration_ms:
            timer.start(duration_ms * MS)
        self.update()

    def clear_faults(self) -> None:
        self._remove(list(self.faults))

    def _remove(self, kinds: Iterable[str]) -> None:
        for kind in kinds:
            self.faults.pop(kind).cancel()
        self.update()

    def update(self) -> None:
        self.update_state()
        for listener in self.listeners:
            listener()

    def board(self, key: str, typical: float) -> float:
        """Returns a value from the panel's `[board]` table, or `typical` if it is not set."""
        return float(self.config.board.get(key, typical))

    def string_v(self, typical_v: float) -> float:
        """Returns the voltage across an LED string according to `[board]`, or `typical_v`."""
        if "leds_in_series" in self.config.board and "vf_v" in self.config.board:
            typical_v = self.board("leds_in_series", 0) * self.board("vf_v", 0)
        return self.board("vout_v", typical_v)

    def high(self, role: Role) -> bool:
        return self.pins[role].high_ns > 0

    def changed(self, role: Role) -> bool:
        return self.pins[role] != self._before[role]

    def rose(self, role: Role) -> bool:
        return self.high(role) and not self._before[role].high_ns

    def fell(self, role: Role) -> bool:
        return self._before[role].high_ns > 0 and not self.high(role)

    def violate(self, rule: str, detail: str) -> None:
        """Records a violation. Only the first of each rule is kept, to bound memory use."""
        if not self.lost:
            self.violations.setdefault(rule, detail)

    def check_pulses(self, role: Role, min_pulse_ns: int, min_hz: float, max_hz: float) -> None:
        """Checks the signal on a pin against a minimum pulse width and a frequency range."""
        signal, pin = self.pins[role], role.upper()
        if not signal.defined:
            self.violate("undefined-level", f"the PWM on {pin} is disabled while the chip runs")
        if not signal.pulsed:
            return
        if signal.high_ns < min_pulse_ns:
            self.violate("short-on-time", f"{pin} is high for {signal.high_ns} ns")
        if (low_ns := signal.period_ns - signal.high_ns) < min_pulse_ns:
            self.violate("short-off-time", f"{pin} is low for {low_ns} ns")
        # The signal's period is the real one rounded down to a nanosecond.
        if not signal.period_ns * min_hz <= SECOND < (signal.period_ns + 1) * max_hz:
            self.violate("frequency", f"{pin} runs at {SECOND / signal.period_ns:.1f} Hz")
