"""Simulated GPIO lines, DAC, sensors, input device and display.

They reject what the kernel rejects, and tests can make them fail.
"""

from collections.abc import Callable
from functools import partial

from ledbld.backend.ports import BacklightEvent, DeviceError, KeyEvent
from ledbld.backend.sim.model import HIGH, LOW, ChipModel
from ledbld.base.clock import Action
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Pin


class SimDevice:
    """A device that can be removed (`present`) or made to fail on writes (`writable`).

    `role` is a `Role`, or the name of a sensor.
    """

    def __init__(self, role: str, model: ChipModel) -> None:
        self.role = role
        self.present = True
        self.writable = True
        self._model = model

    def check(self) -> None:
        if not self.present:
            raise DeviceError(f"the simulated {self.role} device has gone; bring it back")

    def close(self) -> None:
        """Releases the line. The pin keeps its level, as on many real controllers."""

    def _check_write(self) -> None:
        self.check()
        if not self.writable:
            raise DeviceError(f"a write to the simulated {self.role} device failed; repair it")


class SimOutput(SimDevice):
    """A GPIO output that drives an input pin of the chip."""

    role: Role

    def __init__(self, role: Role, model: ChipModel, pin: Pin) -> None:
        super().__init__(role, model)
        self.driven = False
        self._inverted = bool(pin.active_low)

    def read(self) -> bool:
        self.check()
        return self._model.high(self.role) != self._inverted

    def write(self, high: bool) -> None:
        self._check_write()
        if not self.driven:
            self.driven = True
            self._model.lost.discard(self.role)
        if self.role not in self._model.lost:
            self._set_pin(high)
        elif high:
            raise DeviceError(f"the simulated {self.role} line stays low after a write")

    def resync(self) -> None:
        self.driven = False

    def lose(self) -> None:
        """Turns the line into an input that reads low. Its driver still takes it for an output."""
        self._model.lost.add(self.role)
        self._set_pin(False)

    def _set_pin(self, high: bool) -> None:
        self._model.drive(self.role, HIGH if high != self._inverted else LOW)


class SimInput(SimDevice):
    """A GPIO input that reads a fault output of the chip."""

    role: Role

    def __init__(self, role: Role, model: ChipModel, pin: Pin) -> None:
        super().__init__(role, model)
        self.has_edges = True
        self.on_edge: Action | None = None
        self._active_low = role != Role.FAULT if pin.active_low is None else pin.active_low
        self.noise = self._muted = False
        self._level = self._pin_level()
        model.listeners.append(self._update)

    def read(self) -> bool:
        self.check()
        return self._level

    def mute_edges(self, muted: bool) -> None:
        self._muted = muted

    def close(self) -> None:
        self.on_edge = None

    def disturb(self, flipped: bool) -> None:
        """Adds noise: while `flipped`, the line shows the opposite of the chip's output."""
        self.noise = flipped
        self._update()

    def _pin_level(self) -> bool:
        return self._model.outputs[self.role] ^ self._active_low ^ self.noise

    def _update(self) -> None:
        if self._level != self._pin_level():
            self._level = not self._level
            if self.has_edges and self.present and self.on_edge and not self._muted:
                # The kernel queues the edge until the next iteration of the event loop.
                self._model.clock.call_later(0, self.on_edge)


class SimNightLine(SimDevice):
    """The GPIO input that selects night mode."""

    def __init__(self, model: ChipModel) -> None:
        super().__init__(Role.NIGHT, model)
        self.has_edges = True
        self.active = self._active_low = self._muted = self._edge_queued = False
        self.reported_edges = 0
        self._on_edge: Action | None = None

    def open(self, pin: Pin, on_edge: Action) -> "SimNightLine":
        self.check()
        self._active_low, self._on_edge = bool(pin.active_low), on_edge
        self._muted = self._edge_queued = False
        return self

    def read(self) -> bool:
        self.check()
        return self.active != self._active_low

    def mute_edges(self, muted: bool) -> None:
        self._muted = muted
        if self._edge_queued and not muted:
            self._model.clock.call_later(0, self._report_edge)

    def close(self) -> None:
        self._on_edge = None

    def set_active(self, active: bool) -> None:
        before, self.active = self.active, active
        self._edge_queued |= active != before and self.has_edges
        self._report_edge()

    def _report_edge(self) -> None:
        if self._edge_queued and self._on_edge and not self._muted:
            self._edge_queued = False
            self.reported_edges += 1
            self._on_edge()


class SimDac(SimDevice):
    """The DAC for analog dimming."""

    def __init__(self, model: ChipModel, analog: Analog) -> None:
        super().__init__(Role.DAC, model)
        self.readable = True
        self._step_v = analog.step_mv / 1000

    def read(self) -> int | None:
        self.check()
        return round(self._model.dac_v / self._step_v) if self.readable else None

    def write(self, code: int) -> None:
        self._check_write()
        self._model.set_dac(code * self._step_v)


class SimSensor(SimDevice):
    """A sensor whose samples come from `measure`."""

    def __init__(self, role: str, model: ChipModel, measure: Callable[[], float]) -> None:
        super().__init__(role, model)
        self._measure = measure

    def read(self, done: Callable[[float | DeviceError], None]) -> None:
        sample: float | DeviceError
        try:
            self.check()
            sample = self._measure()
        except DeviceError as error:
            sample = error
        self._model.clock.call_later(0, partial(done, sample))


class SimInputDevice:
    """A touchscreen with brightness keys."""

    has_brightness_keys = is_user_input = is_pointer = True

    def __init__(self, name: str) -> None:
        self.name = name
        self.grabbed = self.grabbed_by_application = False
        self._down: set[str] = set()
        self._down_for_applications: set[str] = set()
        self._on_input: Callable[[list[KeyEvent]], None] | None = None
        self._on_removed: Action | None = None

    @property
    def held(self) -> bool:
        return bool(self._down)

    @property
    def touched(self) -> bool:
        return "touch" in self._down

    def listen(self, on_input: Callable[[list[KeyEvent]], None], on_removed: Action) -> None:
        self._on_input, self._on_removed = on_input, on_removed

    def grabbed_by_another(self) -> bool:
        return self.grabbed_by_application

    def grab(self, exclusive: bool) -> None:
        if exclusive and self.grabbed_by_application:
            raise DeviceError(f"cannot grab {self.name!r}; stop the program that has grabbed it")
        self.grabbed = exclusive

    def close(self) -> None:
        self.grabbed = False
        self._on_input = self._on_removed = None

    def send(self, key: str, phase: str) -> bool:
        """Sends an event for a key or for "touch". Returns whether applications received it too."""
        if self.grabbed_by_application:
            return True
        (self._down.discard if phase == "release" else self._down.add)(key)
        delivered = not self.grabbed or (phase == "release" and key in self._down_for_applications)
        if phase == "release":
            self._down_for_applications.discard(key)
        elif delivered:
            self._down_for_applications.add(key)
        if self._on_input:
            self._on_input([] if key == "touch" else [KeyEvent(key, phase)])
        return delivered

    def unplug(self) -> None:
        self._down.clear()
        if self._on_removed:
            self._on_removed()


class SimDisplay:
    """A display, and the ledbld module's backlight device, which the display driver blanks."""

    def __init__(self, max_brightness: int) -> None:
        self.blank = self.awaiting_display = self.suspending = False
        self.acknowledged = True
        self.brightness = 0
        self.max_brightness = max_brightness
        self.on_blank: Callable[[bool], None] | None = None
        self._on_event: Callable[[BacklightEvent], None] | None = None

    def listen(self, on_event: Callable[[BacklightEvent], None]) -> None:
        self._on_event = on_event
        self._notify(requested=False)

    def acknowledge(self) -> None:
        self.acknowledged = True

    def publish(self, brightness: int) -> None:
        self.brightness = brightness

    def report_already_on(self) -> None:
        if self.awaiting_display:
            self.blank = self.awaiting_display = False

    def close(self) -> None:
        self._on_event = None

    def set_blank(self, blank: bool) -> None:
        self.blank, self.awaiting_display = blank, False
        if self.on_blank:
            self.on_blank(blank)
        self._notify(requested=False)

    def set_suspending(self, suspending: bool) -> None:
        self.suspending = suspending
        self._notify(requested=False)

    def write_brightness(self, brightness: int) -> None:
        """Simulates another program's write to `brightness`."""
        before, self.brightness = self.brightness, brightness
        self._notify(requested=brightness != before)

    def _notify(self, requested: bool) -> None:
        if self._on_event:
            self.acknowledged = False
            flags = self.blank, self.awaiting_display, requested, self.suspending
            self._on_event(BacklightEvent(*flags, self.brightness, self.max_brightness))
