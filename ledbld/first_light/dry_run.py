"""Records the commands that start a chip, by a dry run of the daemon's own start sequence."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from ledbld.backend.ports import DeviceError, NodeSupply, PwmState, PwmUser
from ledbld.base.clock import Action
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Pin, PwmChannel
from ledbld.output.output import OutputEvents
from ledbld.output.pin_output import PinOutput
from ledbld.policy.curve import level_at_percent
from ledbld.pwm.catalog import PwmDriver, controller_for
from ledbld.pwm.unknown import Unknown


class Write(NamedTuple):
    """One write of a start sequence.

    `what` is "line", "node-supply", "dac", the name of a PWM attribute in sysfs, "try-enable"
    or "clear".

    "try-enable" enables a PWM and ignores a failure. "clear" disables a PWM and sets its period
    to `value`, its duty cycle to 0 and its polarity to normal.
    """

    role: Role
    what: str
    value: int | str


class Pause(NamedTuple):
    """A delay between two writes."""

    min_ns: int


Command = Write | Pause


class Recording(NamedTuple):
    """The writes and delays of a start sequence.

    `high_fraction` is the fraction of each period for which the dimming pin is high afterwards.
    """

    commands: list[Command]
    high_fraction: float


class _Port:
    """Base class of the fake ports, which append each write to `commands`."""

    def __init__(self, role: Role, commands: list[Command]) -> None:
        self._role = role
        self._commands = commands

    def _record(self, what: str, value: int | str) -> None:
        self._commands.append(Write(self._role, what, value))

    def check(self) -> None:
        """Does nothing, since a recorded device cannot disappear."""

    def close(self) -> None:
        """Does nothing, since a recorded device holds no resources."""


class _Line(_Port):
    """A fake GPIO output, or supply of a backlight node."""

    def __init__(self, role: Role, commands: list[Command], pin: Pin | NodeSupply) -> None:
        super().__init__(role, commands)
        self._what = "line" if isinstance(pin, Pin) else "node-supply"
        self.driven = False
        # Report the supply as on. Otherwise the sequence would first drive it low, which is wrong
        # if it really is on.
        self._high = (role == Role.SUPPLY) != bool(pin.active_low)

    def read(self) -> bool:
        return self._high

    def resync(self) -> None:
        self.driven = False

    def write(self, high: bool) -> None:
        self.driven, self._high = True, high
        self._record(self._what, int(high))


class _Pwm(_Port):
    """A fake PWM channel."""

    def __init__(
        self, role: Role, commands: list[Command], channel: PwmChannel, driver: PwmDriver | None
    ) -> None:
        super().__init__(role, commands)
        self.driver = driver
        self._controller = controller_for(channel, driver)
        self._state = PwmState()

    def read(self) -> PwmState:
        return self._state

    def write_period(self, period_ns: int) -> None:
        # The first write clears the channel, since its state at boot is unknown.
        self._record("period" if self._state.period_ns else "clear", period_ns)
        self._state = self._state._replace(period_ns=period_ns)

    def write_duty(self, duty_ns: int) -> None:
        self._record("duty_cycle", duty_ns)
        if duty_ns and self._state.enabled and isinstance(self._controller, Unknown):
            self._record("enable", 1)
        self._state = self._state._replace(duty_ns=duty_ns)

    def write_enabled(self, enabled: bool) -> None:
        if enabled and not self._state.duty_ns and isinstance(self._controller, Unknown):
            # An unknown driver may reject this at duty 0, so `write_duty` enables the PWM again.
            self._record("try-enable", 1)
        else:
            self._record("enable", int(enabled))
        self._state = self._state._replace(enabled=enabled)

    def write_inversed(self, inversed: bool) -> None:
        if isinstance(self._controller, Unknown):
            # The daemon can try a polarity and fall back, but the boot script cannot. This error
            # makes the sequence invert the duty cycle instead.
            raise DeviceError("an unknown driver may reject a polarity")
        self._record("polarity", "inversed" if inversed else "normal")
        self._state = self._state._replace(inversed=inversed)

    def unexported(self) -> AbstractContextManager[None]:
        return nullcontext()


class _Dac(_Port):
    """A fake DAC channel."""

    def read(self) -> None:
        return None

    def write(self, code: int) -> None:
        self._record("dac", code)


class _Recorder:
    """The fake backend and clock of a dry run. Time advances only in `sleep`."""

    def __init__(self, drivers: Mapping[Role, PwmDriver | None], supply: NodeSupply | None) -> None:
        self.commands: list[Command] = []
        self._drivers = drivers
        self._supply = supply
        self._now_ns = 0
        self._timers: list[tuple[int, Action]] = []

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        """Does nothing. The boot script makes this check at boot."""

    def find_node_supply(self, pwm: PwmChannel) -> NodeSupply | None:
        return self._supply

    def open_output(self, role: Role, pin: Pin | NodeSupply) -> _Line:
        return _Line(role, self.commands, pin)

    def open_pwm(self, role: Role, channel: PwmChannel) -> _Pwm:
        return _Pwm(role, self.commands, channel, self._drivers[role])

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        return []

    def open_dac(self, analog: Analog) -> _Dac:
        return _Dac(Role.DAC, self.commands)

    def now_ns(self) -> int:
        return self._now_ns

    def sleep(self, delay_ns: int) -> None:
        if delay_ns > 0:
            self._now_ns += delay_ns
            self.commands.append(Pause(delay_ns))

    def call_later(self, delay_ns: int, action: Action) -> Action:
        self._timers.append((delay_ns, action))
        return self._timers.clear

    def run_timers(self) -> None:
        """Runs timers until none is left. A start sequence has only one pending at a time."""
        while self._timers:
            delay_ns, action = self._timers.pop()
            self.sleep(delay_ns)
            action()


def record_start(
    name: str, chip: Chip, drivers: Mapping[Role, PwmDriver | None], supply: NodeSupply | None
) -> Recording:
    """Returns the commands that take the chip from any state to the default level.

    `name` is the panel's name. `drivers` maps the role of each PWM to its kernel driver. `supply`
    is that of the backlight node, if it can be switched.
    """
    brightness = chip.config.brightness
    level = level_at_percent(brightness.default_percent, brightness.max)
    recorder = _Recorder(drivers, supply)
    no_events = OutputEvents(
        reconcile=lambda action: action() if action else None,
        on_off=lambda: None,
        on_external_level=lambda _: False,
        recently_used=lambda: False,
    )
    output = PinOutput(name, chip, recorder, recorder, no_events)
    output.connect(level)
    output.set_level(level, level)
    recorder.run_timers()
    return Recording(recorder.commands, output.waveform.fraction)
