"""Keeps input from applications while nobody can see what it would do."""

from typing import Protocol

from ledbld.backend.ports import DeviceError, InputDevice
from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.base.warn_once import WarnOnce
from ledbld.inputs.hub import InputHub

# A grab waits for a finger to lift before it begins or ends, but not for a switch that latches.
STILL_HELD_NS = 10 * SECOND


class Watcher(Protocol):
    def names(self, device: InputDevice) -> bool:
        """Returns whether its configuration picks the device out."""

    def never_grabs(self, device: InputDevice) -> bool: ...

    def on_release(self) -> None:
        """Is called when a grab has ended, which another panel may have caused."""

    def hides(self, device: InputDevice) -> bool | None:
        """Returns whether its panel is too dark for the input. None if it does not watch it."""


class TouchGuard:
    """Grabs a device while every panel that watches it is dark."""

    def __init__(self, hub: InputHub, clock: Clock) -> None:
        self.watchers: list[Watcher] = []
        self._hub = hub
        self._clock = clock
        self.grabbed: set[InputDevice] = set()
        self._waiting_until_ns: dict[InputDevice, int] = {}
        self._patience = Timer(clock, self.review)
        self._warn_once = WarnOnce("A dark panel would take input, so idling only dims it")

    @property
    def waiting(self) -> bool:
        return self._patience.pending

    def is_named(self, device: InputDevice) -> bool:
        return any(watcher.names(device) for watcher in self.watchers)

    def may_grab(self, device: InputDevice) -> bool:
        return not any(watcher.never_grabs(device) for watcher in self.watchers)

    def review(self) -> list[InputDevice]:
        """Returns the devices that should be grabbed, and cannot be."""
        devices, now_ns = self._hub.devices, self._clock.now_ns()
        self.grabbed &= set(devices)
        waited, self._waiting_until_ns = self._waiting_until_ns, {}
        refused = []
        for device in devices:
            if (hidden := self._hidden(device)) == (device in self.grabbed):
                continue
            until_ns = waited.get(device, now_ns + STILL_HELD_NS)
            if (device.touched if hidden else device.held) and now_ns < until_ns:
                self._waiting_until_ns[device] = until_ns
            elif not self._grab(device, hidden):
                refused.append(device)
        self._patience.cancel()
        if self._waiting_until_ns:
            self._patience.start(min(self._waiting_until_ns.values()) - now_ns)
        return refused

    def _hidden(self, device: InputDevice) -> bool:
        answers = {watcher.hides(device) for watcher in self.watchers} - {None}
        return answers == {True} and self.may_grab(device)

    def _grab(self, device: InputDevice, exclusive: bool) -> bool:
        try:
            device.grab(exclusive)
        except DeviceError as error:
            self._warn_once(str(error), about=device.name)
            return False
        (self.grabbed.add if exclusive else self.grabbed.discard)(device)
        if not exclusive:
            for watcher in self.watchers:
                watcher.on_release()
        return True
