"""The backend for `--simulate`: one simulated board for each configured panel."""

from collections.abc import Callable, Mapping
from itertools import permutations
from pathlib import Path

from ledbld.backend.ports import (
    InputLine,
    ModuleBacklightPort,
    NodeSupply,
    PwmUser,
    SuspendCounters,
)
from ledbld.backend.sim.backlight_device import KernelModel, SimKernelBacklight
from ledbld.backend.sim.bd81a76 import Bd81a76Model
from ledbld.backend.sim.bd658x import Bd658xModel
from ledbld.backend.sim.generic import GenericModel
from ledbld.backend.sim.host_faults import HOST_FAULT_KINDS, HostFaults
from ledbld.backend.sim.model import FAULT_KINDS, ChipModel
from ledbld.backend.sim.ports import (
    SimDac,
    SimDevice,
    SimDisplay,
    SimInput,
    SimInputDevice,
    SimNightLine,
    SimOutput,
    SimSensor,
)
from ledbld.backend.sim.pwm.port import SimPwm
from ledbld.backend.sim.trace import Trace
from ledbld.base.clock import Action, Clock
from ledbld.base.dbus_api import InvalidArgsError
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Idle, Keys, PanelConfig, Pin, PwmChannel, SensorConfig

MODELS: dict[str, Callable[[PanelConfig, Clock], ChipModel]] = {
    part: model
    for model in (Bd658xModel, Bd81a76Model, GenericModel, KernelModel)
    for part in model.PARTS
}
ANY_INPUT = "ledbld simulated input"


def _input_device_name(table: Idle | Keys | None) -> str:
    """Returns the first device name in `table` other than "*", or a default name."""
    return next((name for name in (table.devices if table else ()) if name != "*"), ANY_INPUT)


class SimBoard:
    """One panel's simulated devices. They keep their state when the daemon closes them."""

    def __init__(
        self, config: PanelConfig, clock: Clock, input_device: Callable[[str], SimInputDevice]
    ) -> None:
        self._touchscreen = input_device(_input_device_name(config.idle))
        self._keyboard = input_device(_input_device_name(config.keys or config.idle))
        self.model = model = MODELS[config.chip](config, clock)
        self.display = SimDisplay(config.brightness.max)
        self.kernel_device = SimKernelBacklight(model) if isinstance(model, KernelModel) else None
        if self.kernel_device:
            self.display.on_blank = self.kernel_device.set_blank
        self.night_line = SimNightLine(model)
        self.real_backlight: Callable[[str | None], ModuleBacklightPort] | None = None
        self.users_by_pwm_chip: dict[str, list[PwmUser]] = {}
        self.suspend_counters = SuspendCounters()
        self.ambient_lux = 300.0
        self.temperature_c = 25.0
        lines = {Role(role): pin for role, pin in config.pins.items() if pin.tied is None}
        self.outputs = {
            role: SimOutput(role, model, pin) for role, pin in lines.items() if role in model.pins
        }
        self.inputs = {
            role: SimInput(role, model, pin) for role, pin in lines.items() if role in model.outputs
        }
        channels = {Role(config.dimming or Role.PWM): config.pwm, Role.SYNC: config.sync}
        self.pwms = {role: SimPwm(role, model, pwm) for role, pwm in channels.items() if pwm}
        self.dac = config.analog and SimDac(model, config.analog)
        ratio = config.vout.divider_ratio if config.vout else 1
        self.sensors = {
            "vout": SimSensor("vout", model, lambda: model.output_v / ratio),
            "ambient": SimSensor("ambient", model, lambda: self.ambient_lux),
            "thermal": SimSensor("thermal", model, lambda: self.temperature_c),
        }
        outputs, pwms = list(self.outputs.values()), list(self.pwms.values())
        writable = [each for each in (*outputs, *pwms, self.dac, self.kernel_device) if each]
        adc = self.sensors["vout"] if config.vout else None
        self._host_faults = HostFaults(clock, writable, outputs, pwms[0] if pwms else None, adc)

    def inject(self, kind: str, duration_ms: int) -> None:
        """Injects a fault of the chip or the host. A duration of 0 lasts until `clear_faults`."""
        if kind in FAULT_KINDS:
            self.model.inject(kind, duration_ms)
        elif kind in HOST_FAULT_KINDS:
            self._host_faults.inject(kind, duration_ms)
        else:
            kinds = ", ".join((*FAULT_KINDS, *HOST_FAULT_KINDS))
            raise InvalidArgsError(f"unknown fault {kind!r:.40}; use {kinds}")

    def clear_faults(self) -> None:
        self.model.clear_faults()
        self._host_faults.clear()

    @property
    def devices(self) -> Mapping[str, SimDevice]:
        """The devices that a test can remove or make unwritable, by role or sensor name."""
        devices = (*self.outputs.values(), *self.inputs.values(), *self.pwms.values())
        others = (self.dac, self.kernel_device, *self.sensors.values())
        return {device.role: device for device in (*devices, *others) if device}

    def send_input(self, key: str, phase: str) -> bool:
        """Sends a key or touch event. Returns whether applications received it too."""
        for word, known in (
            (key, ("touch", "up", "down", "toggle")),
            (phase, ("press", "release")),
        ):
            if word not in known:
                raise InvalidArgsError(f"unknown input {word!r:.40}; use {', '.join(known)}")
        return (self._touchscreen if key == "touch" else self._keyboard).send(key, phase)

    def find_node_supply(self, pwm: PwmChannel) -> None:
        """Returns None, since a simulated board has no device tree."""

    def open_output(self, role: Role, pin: Pin | NodeSupply) -> SimOutput:
        self.outputs[role].check()
        return self.outputs[role]

    def open_input(self, role: Role, pin: Pin, on_edge: Action) -> InputLine:
        if role == Role.NIGHT:
            return self.night_line.open(pin, on_edge)
        self.inputs[role].check()
        self.inputs[role].on_edge = on_edge
        return self.inputs[role]

    def open_pwm(self, role: Role, channel: PwmChannel) -> SimPwm:
        self.pwms[role].check()
        self.pwms[role].hardware.exported = True
        return self.pwms[role]

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        return self.users_by_pwm_chip.setdefault(channel.chip, [])

    def open_dac(self, analog: Analog) -> SimDac:
        assert self.dac
        self.dac.check()
        return self.dac

    def open_module_backlight(self, name: str | None) -> ModuleBacklightPort:
        return self.real_backlight(name) if self.real_backlight else self.display

    def open_kernel_backlight(self, name: str | None, on_write: Action) -> SimKernelBacklight:
        assert self.kernel_device
        self.kernel_device.open(on_write)
        return self.kernel_device

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        """Does nothing, since no other driver uses a simulated pin."""

    def udev_is_busy(self) -> bool:
        return False

    def display_is_blank(self, connector: str) -> bool:
        return self.display.blank

    def read_suspend_counters(self) -> SuspendCounters:
        return self.suspend_counters

    def open_sensor(self, sensor: SensorConfig) -> SimSensor:
        return self.sensors[type(sensor).__name__.lower()]


class SimBackend:
    """Holds the simulated boards and the input devices that they share.

    With `trace_path`, it records all pins and writes them to that VCD file when it is closed.
    """

    def __init__(
        self, panels: Mapping[str, PanelConfig], clock: Clock, trace_path: Path | None = None
    ) -> None:
        self.input_devices = {ANY_INPUT: SimInputDevice(ANY_INPUT)}
        self.boards = {
            name: SimBoard(config, clock, self._input_device) for name, config in panels.items()
        }
        users: dict[str, list[PwmUser]] = {}
        for board in self.boards.values():
            board.users_by_pwm_chip = users
        pwms = [pwm for board in self.boards.values() for pwm in board.pwms.values()]
        for pwm, other in permutations(pwms, 2):
            if pwm.channel.chip == other.channel.chip:
                pwm.hardware.siblings.append(other.hardware)
        self.device_listeners: list[Action] = []
        self.on_resume: Action | None = None
        models = {name: board.model for name, board in self.boards.items()}
        self._trace = trace_path and Trace(trace_path, models, clock)

    def _input_device(self, name: str) -> SimInputDevice:
        return self.input_devices.setdefault(name, SimInputDevice(name))

    def board(self, panel_name: str) -> SimBoard:
        return self.boards[panel_name]

    def watch_devices(self, on_change: Action) -> None:
        self.device_listeners.append(on_change)

    def watch_resume(self, on_resume: Action) -> None:
        self.on_resume = on_resume

    def udev_is_busy(self) -> bool:
        return False

    def list_inputs(self) -> list[str]:
        return list(self.input_devices)

    def open_input_device(self, path: str) -> SimInputDevice:
        return self.input_devices[path]

    def open_led(self, name: str, max_level: int, on_request: Callable[[int], None]) -> None:
        """Returns None, since /dev/uleds is a real device."""

    def release_unclaimed(self) -> None:
        """Does nothing, since a simulated run inherits no GPIO lines."""

    def close(self) -> None:
        if self._trace:
            self._trace.close()
