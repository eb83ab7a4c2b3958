"""Keyboards, pointers and touchscreens, through python-evdev."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import evdev
from evdev import ecodes

from ledbld.backend.linux.sysfs import failure
from ledbld.backend.ports import DeviceError, KeyEvent
from ledbld.base.clock import Action
from ledbld.base.loop import Loop

KEYS = {
    ecodes.KEY_BRIGHTNESSUP: "up",
    ecodes.KEY_BRIGHTNESSDOWN: "down",
    ecodes.KEY_DISPLAYTOGGLE: "toggle",
}
PHASES = {0: "release", 1: "press"}
# A keyboard's LEDs, for one, are events that no person has caused.
FROM_A_PERSON = (ecodes.EV_KEY, ecodes.EV_REL, ecodes.EV_ABS)


class EvdevInput:
    def __init__(self, node: Path, loop: Loop) -> None:
        self._loop = loop
        with ExitStack() as opened:
            try:
                self._device = device = evdev.InputDevice(str(node))
                opened.callback(device.close)
                codes = device.capabilities(absinfo=False)
                moved_by_itself = ecodes.INPUT_PROP_ACCELEROMETER in device.input_props()
                # Followed by events from here on: asking again drops those that are queued.
                self._down = set(device.active_keys())
            except PermissionError as error:
                raise DeviceError(f"may not open {node}; add the user to group input") from error
            except OSError as error:
                raise failure(f"open {node}", error) from error
            self._opened = opened.pop_all()
        self.name = device.name
        self.has_brightness_keys = not KEYS.keys().isdisjoint(codes.get(ecodes.EV_KEY, ()))
        self.operated = not moved_by_itself and (
            ecodes.EV_KEY in codes
            or ecodes.EV_REL in codes
            or ecodes.ABS_MT_POSITION_X in codes.get(ecodes.EV_ABS, ())
        )

    @property
    def held(self) -> bool:
        return bool(self._down)

    def listen(self, on_input: Callable[[list[KeyEvent]], None], on_gone: Action) -> None:
        def read() -> None:
            try:
                keys = self._read()
            except BlockingIOError:
                return
            except OSError:
                on_gone()
                return
            if keys is not None:
                on_input(keys)

        self._opened.callback(self._loop.watch(self._device.fd, read))

    def _read(self) -> list[KeyEvent] | None:
        keys = []
        events = list(self._device.read())
        for event in events:
            if event.type == ecodes.EV_KEY:
                (self._down.add if event.value else self._down.discard)(event.code)
                if event.code in KEYS:
                    keys.append(KeyEvent(KEYS[event.code], PHASES.get(event.value, "repeat")))
        if any((event.type, event.code) == (ecodes.EV_SYN, ecodes.SYN_DROPPED) for event in events):
            self._down = set(self._device.active_keys())
        return keys if any(event.type in FROM_A_PERSON for event in events) else None

    def grab(self, exclusive: bool) -> None:
        """The kernel ends a grab when the descriptor closes, so a crash leaves none behind."""
        if not exclusive:
            with suppress(OSError):
                self._device.ungrab()
            return
        try:
            self._device.grab()
        except OSError as error:
            fix = "stop the program that has grabbed it, or leave it out of idle.devices"
            raise failure(f"grab {self.name!r}", error, fix) from error

    def close(self) -> None:
        self._opened.close()
