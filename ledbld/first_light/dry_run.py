"""Works out the steps that light a chip, by running the daemon's own start sequence on no pins."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from ledbld.backend.ports import DeviceError, PwmState, PwmUser
from ledbld.base.clock import Action
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Pin, PwmChannel
from ledbld.output.output import OutputEvents
from ledbld.output.pin_output import PinOutput
from ledbld.policy.curve import level_at_percent
from ledbld.pwm_controllers.catalog import PwmDriver, controller_for
from ledbld.pwm_controllers.unknown import Unknown


class Write(NamedTuple):
    """One write of a start sequence.

    `what` is "line", "dac", a PWM's attribute in sysfs, "try-enable" or "clear".

    To clear a PWM is to disable it and give it the period `value`, no duty and normal polarity.
    """

    role: Role
    what: str
    value: int | str


class Pause(NamedTuple):
    least_ns: int


Step = Write | Pause


class Recording(NamedTuple):
    """The writes of a start sequence.

    `share` is the part of each period for which the steps leave the dimming pin high.
    """

    steps: list[Step]
    share: float


class _Port:
    """Stands in for a line, a PWM or a DAC."""

    def __init__(self, role: Role, steps: list[Step]) -> None:
        self._role = role
        self._steps = steps

    def _record(self, what: str, value: int | str) -> None:
        self._steps.append(Write(self._role, what, value))

    def check(self) -> None:
        """Does nothing, since a recorded device cannot go away."""

    def close(self) -> None:
        """Does nothing, since a recorded device holds nothing."""


class _Line(_Port):
    def __init__(self, role: Role, steps: list[Step], pin: Pin) -> None:
        super().__init__(role, steps)
        self.driven = False
        # A supply that was taken to be off would be driven low first, which is wrong if it is on.
        self._high = (role == Role.SUPPLY) != bool(pin.active_low)

    def read(self) -> bool:
        return self._high

    def write(self, high: bool) -> None:
        self.driven, self._high = True, high
        self._record("line", int(high))


class _Pwm(_Port):
    def __init__(
        self, role: Role, steps: list[Step], channel: PwmChannel, driver: PwmDriver | None
    ) -> None:
        super().__init__(role, steps)
        self.driver = driver
        self._controller = controller_for(channel, driver)
        self._state = PwmState()

    def read(self) -> PwmState:
        return self._state

    def write_period(self, period_ns: int) -> None:
        # The first write. Nobody knows yet in which state a boot will leave the channel.
        self._record("period" if self._state.period_ns else "clear", period_ns)
        self._state = self._state._replace(period_ns=period_ns)

    def write_duty(self, duty_ns: int) -> None:
        self._record("duty_cycle", duty_ns)
        if duty_ns and self._state.enabled and isinstance(self._controller, Unknown):
            self._record("enable", 1)
        self._state = self._state._replace(duty_ns=duty_ns)

    def write_enabled(self, enabled: bool) -> None:
        if enabled and not self._state.duty_ns and isinstance(self._controller, Unknown):
            # Its driver may refuse this. `write_duty` then enables it with the first pulse.
            self._record("try-enable", 1)
        else:
            self._record("enable", int(enabled))
        self._state = self._state._replace(enabled=enabled)

    def write_inversed(self, inversed: bool) -> None:
        if isinstance(self._controller, Unknown):
            # The daemon would try it. The script cannot, so its duty is inverted instead.
            raise DeviceError("an unknown driver may refuse a polarity")
        self._record("polarity", "inversed" if inversed else "normal")
        self._state = self._state._replace(inversed=inversed)

    def unexported(self) -> AbstractContextManager[None]:
        return nullcontext()


class _Dac(_Port):
    def read(self) -> None:
        return None

    def write(self, code: int) -> None:
        self._record("dac", code)


class _Recorder:
    """The board and the clock of a recording. Its time passes only in a pause."""

    def __init__(self, drivers: Mapping[Role, PwmDriver | None]) -> None:
        self.steps: list[Step] = []
        self._drivers = drivers
        self._now_ns = 0
        self._timers: list[tuple[int, Action]] = []

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        """Does nothing. The script checks that at boot."""

    def open_output(self, role: Role, pin: Pin) -> _Line:
        return _Line(role, self.steps, pin)

    def open_pwm(self, role: Role, channel: PwmChannel) -> _Pwm:
        return _Pwm(role, self.steps, channel, self._drivers[role])

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        return []

    def open_dac(self, analog: Analog) -> _Dac:
        return _Dac(Role.DAC, self.steps)

    def now_ns(self) -> int:
        return self._now_ns

    def sleep(self, delay_ns: int) -> None:
        if delay_ns > 0:
            self._now_ns += delay_ns
            self.steps.append(Pause(delay_ns))

    def call_later(self, delay_ns: int, action: Action) -> Action:
        self._timers.append((delay_ns, action))
        return self._timers.clear

    def run_timers(self) -> None:
        """Runs the timers to the end. A start sequence has one at a time."""
        while self._timers:
            delay_ns, action = self._timers.pop()
            self.sleep(delay_ns)
            action()


def record_start(name: str, chip: Chip, drivers: Mapping[Role, PwmDriver | None]) -> Recording:
    """Returns the steps from any state to the default level. `drivers` is by each PWM's role."""
    brightness = chip.config.brightness
    level = level_at_percent(brightness.default_percent, brightness.max)
    recorder = _Recorder(drivers)
    unheard = OutputEvents(
        reconcile=lambda action: action() if action else None,
        on_off=lambda: None,
        on_external_level=lambda _: False,
        recently_used=lambda: False,
    )
    driver = PinOutput(name, chip, recorder, recorder, unheard)
    driver.connect(level)
    driver.set_level(level, level)
    recorder.run_timers()
    return Recording(recorder.steps, driver.waveform.fraction)
