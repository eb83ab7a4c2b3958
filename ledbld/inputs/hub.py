"""Opens the evdev input devices, which all panels share, and distributes their events."""

import logging
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from functools import partial
from typing import Protocol

from ledbld.backend.device_wait import UDEV_GRACE_NS, DeviceWait
from ledbld.backend.ports import Backend, DeviceError, InputDevice, KeyEvent
from ledbld.base.clock import Clock

log = logging.getLogger(__name__)


def matches_by_name(device: InputDevice, patterns: Iterable[str]) -> bool:
    """Returns whether a pattern other than "*" matches the device."""
    name = device.name
    return any(name == each or fnmatchcase(name, each) for each in patterns if each != "*")


def matches(device: InputDevice, patterns: Collection[str]) -> bool:
    """Returns whether a pattern matches the device. "*" only matches user input devices."""
    return ("*" in patterns and device.is_user_input) or matches_by_name(device, patterns)


class Subscriber(Protocol):
    """A receiver of input events. It gets those of every open device, wanted or not."""

    @property
    def needs_devices(self) -> bool: ...
    def wants(self, device: InputDevice) -> bool: ...
    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None: ...
    def on_devices_changed(self) -> None: ...


class InputHub:
    """Opens each device only once, because a grabbed device sends events to no other descriptor."""

    def __init__(self, backend: Backend, clock: Clock) -> None:
        self._backend = backend
        self._subscribers: list[Subscriber] = []
        self._devices: dict[str, InputDevice] = {}
        self._unwanted: set[str] = set()
        self._errors: dict[str, DeviceError] = {}
        self._warning_delay = DeviceWait(clock, backend.udev_is_busy, self._warn)

    @property
    def devices(self) -> list[InputDevice]:
        return list(self._devices.values())

    def subscribe(self, subscribers: Iterable[Subscriber]) -> None:
        """Replaces the subscribers. Call it again when the devices that they want have changed."""
        self._subscribers = list(subscribers)
        self._unwanted.clear()
        for path, device in list(self._devices.items()):
            if not self._wanted(device):
                self._close(path)
        self.rescan()

    def rescan(self) -> None:
        """Opens new devices that are wanted, and closes those that have been removed."""
        needed = any(subscriber.needs_devices for subscriber in self._subscribers)
        paths = set(self._backend.list_inputs()) if needed else set()
        for path in self._devices.keys() - paths:
            self._close(path)
        self._unwanted &= paths
        known_errors, self._errors = self._errors, {}
        for path in sorted(paths - self._devices.keys() - self._unwanted):
            try:
                self._open(path)
            except DeviceError as error:
                self._errors[path] = error
        if self._errors.keys() - known_errors.keys():
            self._warning_delay.start(UDEV_GRACE_NS)
        self._notify_subscribers()

    def _wanted(self, device: InputDevice) -> bool:
        return any(subscriber.wants(device) for subscriber in self._subscribers)

    def _open(self, path: str) -> None:
        device = self._backend.open_input_device(path)
        if self._wanted(device):
            self._devices[path] = device
            device.listen(partial(self._deliver, device), partial(self._on_removed, path))
            return
        self._unwanted.add(path)
        device.close()

    def _close(self, path: str) -> None:
        self._devices.pop(path).close()

    def _deliver(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        for subscriber in self._subscribers:
            subscriber.on_input(device, keys)

    def _on_removed(self, path: str) -> None:
        self._close(path)
        self._notify_subscribers()

    def _notify_subscribers(self) -> None:
        for subscriber in self._subscribers:
            subscriber.on_devices_changed()

    def _warn(self) -> None:
        for error in self._errors.values():
            log.warning("An input device is not watched: %s", error)
