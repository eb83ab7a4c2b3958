"""What the chip models share: pins, injected causes, broken rules and timers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial
from typing import ClassVar, NamedTuple

from ledbld.base.clock import MS, SECOND, Action, Clock, Timer
from ledbld.base.dbus_api import InvalidArgsError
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
    """What a pin carries. A period of 0 is a plain level, with `high_ns` 0 or 1."""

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
# The worst that a disabled PWM can do is to light the panel fully.
UNDEFINED = Signal(0, 1, defined=False)


class Count:
    """A counter in the chip. It runs at the rate it is given. A rate of None clears it."""

    def __init__(self, clock: Clock, on_done: Action) -> None:
        self.done = False
        self._clock = clock
        self._on_done = on_done
        self._timer = Timer(clock, self._finish)
        self._rate: float | None = None
        self._counted = 0.0
        self._since_ns = 0

    def run(self, rate: float | None, until_ns: float) -> None:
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
    """Works out its state when a pin, a cause or one of its own counters changes, and only then."""

    PARTS: ClassVar[tuple[str, ...]]
    INPUTS: ClassVar[tuple[str, ...]]

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        self.config = config
        self.clock = clock
        self.listeners: list[Action] = []
        self.violations: dict[str, str] = {}
        self.causes: dict[str, Timer] = {}
        self.led_current_ma = 0.0
        self.output_v = 0.0
        self.dac_v = 0.0
        self.outputs: dict[str, bool] = {}
        self.pins = {role: self._unconnected(role) for role in (*self.INPUTS, "supply")}
        self._before = dict(self.pins)

    def _unconnected(self, role: str) -> Signal:
        if pin := self.config.pins.get(role):
            return HIGH if pin.tied else LOW
        return HIGH if role == "supply" or self.strapped_high(role) else LOW

    @abstractmethod
    def strapped_high(self, role: str) -> bool:
        """Returns how a usual board ties a pin that the configuration does not mention."""

    @abstractmethod
    def judge(self) -> None:
        """Records the rules that the last change of a pin broke."""

    @abstractmethod
    def evolve(self) -> None:
        """Brings the latches, the counters, `outputs` and the current up to date."""

    def drive(self, role: str, signal: Signal) -> None:
        if signal != self.pins[role]:
            self._before = dict(self.pins)
            self.pins[role] = signal
            self.judge()
            self.update()

    def preset(self, **signals: Signal) -> None:
        """Sets the pins as a bootloader left them. That breaks no rule."""
        self.pins |= signals
        self.update()

    def set_dac(self, volts: float) -> None:
        self.dac_v, self._before = volts, dict(self.pins)
        self.judge()
        self.update()

    def inject(self, kind: str, duration_ms: int) -> None:
        if kind not in FAULT_KINDS:
            raise InvalidArgsError(f"unknown fault {kind!r:.40}; use {', '.join(FAULT_KINDS)}")
        timer = self.causes.setdefault(kind, Timer(self.clock, partial(self._remove, [kind])))
        timer.cancel()
        if duration_ms:
            timer.start(duration_ms * MS)
        self.update()

    def clear_faults(self) -> None:
        self._remove(list(self.causes))

    def _remove(self, kinds: Iterable[str]) -> None:
        for kind in kinds:
            self.causes.pop(kind).cancel()
        self.update()

    def update(self) -> None:
        self.evolve()
        for listener in self.listeners:
            listener()

    def board(self, key: str, typical: float) -> float:
        return float(self.config.board.get(key, typical))

    def string_v(self, typical_v: float) -> float:
        if "leds_in_series" in self.config.board and "vf_v" in self.config.board:
            typical_v = self.board("leds_in_series", 0) * self.board("vf_v", 0)
        return self.board("vout_v", typical_v)

    def high(self, role: str) -> bool:
        return self.pins[role].high_ns > 0

    def changed(self, role: str) -> bool:
        return self.pins[role] != self._before[role]

    def rose(self, role: str) -> bool:
        return self.high(role) and not self._before[role].high_ns

    def fell(self, role: str) -> bool:
        return self._before[role].high_ns > 0 and not self.high(role)

    def violate(self, rule: str, detail: str) -> None:
        """Keeps the first breach of each rule, so the record stays small."""
        self.violations.setdefault(rule, detail)

    def judge_pulses(self, role: str, min_pulse_ns: int, low_hz: float, high_hz: float) -> None:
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
        if not signal.period_ns * low_hz <= SECOND < (signal.period_ns + 1) * high_hz:
            self.violate("frequency", f"{pin} runs at {SECOND / signal.period_ns:.1f} Hz")
