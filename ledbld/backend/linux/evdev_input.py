"""Keyboards, pointers and touchscreens, through python-evdev."""

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import evdev
from evdev import ecodes

from ledbld.backend.linux.sysfs import device_error
from ledbld.backend.ports import DeviceError, KeyEvent
from ledbld.base.clock import Action
from ledbld.base.loop import Loop

KEYS = {
    ecodes.KEY_BRIGHTNESSUP: "up",
    ecodes.KEY_BRIGHTNESSDOWN: "down",
    ecodes.KEY_DISPLAYTOGGLE: "toggle",
}
PHASES = {0: "release", 1: "press"}
POWER_KEYS = {
    *(ecodes.KEY_POWER, ecodes.KEY_POWER2, ecodes.KEY_RESTART),
    *(ecodes.KEY_SLEEP, ecodes.KEY_SUSPEND),
}
POINTER_BUTTONS = {
    *range(ecodes.BTN_MOUSE, ecodes.BTN_JOYSTICK),
    *range(ecodes.BTN_DIGI, ecodes.BTN_WHEEL),
}


class EvdevInput:
    """An InputDevice for a /dev/input/event* node."""

    def __init__(self, node: Path, loop: Loop) -> None:
        self._loop = loop
        with ExitStack() as opened:
            try:
                self._device = device = evdev.InputDevice(str(node))
                opened.callback(device.close)
                codes = device.capabilities(absinfo=False)
                axes = {code: device.absinfo(code) for code in codes.get(ecodes.EV_ABS, ())}
                is_sensor = ecodes.INPUT_PROP_ACCELEROMETER in device.input_props()
                # Tracked through events from now on: another query would drop queued key events.
                self._down = set(device.active_keys())
            except PermissionError as error:
                raise DeviceError(
                    f"no permission to open {node}; add the user to group input"
                ) from error
            except OSError as error:
                raise device_error(f"open {node}", error) from error
            self._opened = opened.pop_all()
        self.name = device.name
        keys = set(codes.get(ecodes.EV_KEY, ()))
        self.has_brightness_keys = not keys.isdisjoint(KEYS)
        self.is_pointer = ecodes.ABS_MT_POSITION_X in axes or not keys.isdisjoint(POINTER_BUTTONS)
        self.is_user_input = not is_sensor and (
            self.is_pointer or bool(keys) or ecodes.EV_REL in codes
        )
        self._has_power_controls = ecodes.EV_SW in codes or not keys.isdisjoint(POWER_KEYS)
        self._flats = {code: axis.flat for code, axis in axes.items() if axis.flat}
        self._positions = {code: axis.value for code, axis in axes.items()}
        self._grabbed = False
        self._down_before_grab: set[int] = set()

    @property
    def held(self) -> bool:
        return bool(self._down)

    @property
    def touched(self) -> bool:
        return not self._down.isdisjoint(POINTER_BUTTONS)

    def listen(self, on_input: Callable[[list[KeyEvent]], None], on_removed: Action) -> None:
        def read() -> None:
            try:
                keys = self._read()
            except BlockingIOError:
                return
            except OSError:
                on_removed()
                return
            if keys is not None:
                on_input(keys)

        self._opened.callback(self._loop.watch(self._device.fd, read))

    def _read(self) -> list[KeyEvent] | None:
        """Returns the brightness key events among the new events, or None if none is user input."""
        events = list(self._device.read())
        if self._grabbed:
            events += self._forward([event for event in events if self._should_forward(event)])
        keys, is_user_input = [], False
        for event in events:
            if event.type == ecodes.EV_KEY:
                (self._down.add if event.value else self._down.discard)(event.code)
                if event.code in KEYS:
                    keys.append(KeyEvent(KEYS[event.code], PHASES.get(event.value, "repeat")))
            is_user_input |= event.type in (ecodes.EV_KEY, ecodes.EV_REL) or self._axis_moved(event)
        if any((event.type, event.code) == (ecodes.EV_SYN, ecodes.SYN_DROPPED) for event in events):
            self._down = set(self._device.active_keys())
        return keys if is_user_input else None

    def _axis_moved(self, event: evdev.InputEvent) -> bool:
        """Returns whether an absolute axis has moved by more than its `flat`. Less is jitter."""
        if event.type != ecodes.EV_ABS or event.code not in self._flats:
            return bool(event.type == ecodes.EV_ABS)
        if moved := abs(event.value - self._positions[event.code]) > self._flats[event.code]:
            self._positions[event.code] = event.value
        return bool(moved)

    def _should_forward(self, event: evdev.InputEvent) -> bool:
        """Returns whether other programs must receive this event despite the grab."""
        if event.type != ecodes.EV_KEY or event.value not in PHASES:
            return bool(event.type == ecodes.EV_SW)
        return event.code in POWER_KEYS or event.code in self._down_before_grab

    def _forward(self, events: list[evdev.InputEvent]) -> list[evdev.InputEvent]:
        """Re-injects events with the grab released. Returns other events that arrived meanwhile."""
        device = self._device
        if not events or not self._writable:
            return []
        for event in events:
            self._down_before_grab.discard(event.code)
            # The kernel drops an event that changes nothing, so first revert the state.
            device.write(event.type, event.code, int(not event.value))
            device.write(ecodes.EV_SYN, ecodes.SYN_REPORT, 0)
            device.ungrab()
            device.write(event.type, event.code, event.value)
            device.write(ecodes.EV_SYN, ecodes.SYN_REPORT, 0)
            device.grab()
        echoes = {(event.type, event.code) for event in events}
        later = iter(device.read_one, None)
        return [event for event in later if (event.type, event.code) not in echoes]

    @property
    def _writable(self) -> bool:
        return bool(fcntl.fcntl(self._device.fd, fcntl.F_GETFL) & os.O_RDWR)

    def grabbed_by_another(self) -> bool:
        # The only way to detect a grab is that the kernel rejects a second one.
        try:
            if not self._grabbed:
                self._device.grab()
                self._device.ungrab()
        except OSError as error:
            return error.errno == errno.EBUSY
        return False

    def grab(self, exclusive: bool) -> None:
        """Starts or ends a grab. The kernel ends one when its descriptor closes, as in a crash."""
        if not exclusive:
            self._grabbed = False
            with suppress(OSError):
                self._device.ungrab()
            return
        if self._has_power_controls and not self._writable:
            raise DeviceError(
                f"grabbing {self.name!r} would hide its power key or switch from logind; give "
                "ledbld write access to the device, or leave it out of idle.devices"
            )
        try:
            self._device.grab()
        except OSError as error:
            fix = "stop the program that has grabbed it, or leave it out of idle.devices"
            raise device_error(f"grab {self.name!r}", error, fix) from error
        self._grabbed, self._down_before_grab = True, set(self._down)

    def close(self) -> None:
        self._opened.close()
