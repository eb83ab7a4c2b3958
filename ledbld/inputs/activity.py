"""The input devices that wake one panel: which they are, and when their input must be held back."""

from typing import Protocol

from ledbld.backend.ports import DeviceError, InputDevice
from ledbld.base.clock import SECOND, Action, Clock, Timer
from ledbld.base.warn_once import WarnOnce
from ledbld.inputs.hub import InputHub, matches, names
from ledbld.panel.panel import Panel
from ledbld.policy.idle import IdleState

# No person keeps a device moving for so long with no pause.
RESTLESS_NS = 600 * SECOND
PAUSE_NS = 2 * SECOND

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


class ActivityDevices:
    """A panel's waking devices. `open_devices` makes the hub open whatever `wants` now asks for."""

    def __init__(
        self, panel: Panel, hub: InputHub, guard: TouchGuard, clock: Clock, open_devices: Action
    ) -> None:
        self._panel = panel
        self._idling = panel.idle
        self._hub = hub
        self._guard = guard
        self._clock = clock
        self._open_devices = open_devices
        self._asked_for = panel.idle.state is IdleState.ASLEEP
        """Whether Sleep() or a time from D-Bus has needed the devices."""
        self._known: set[InputDevice] | None = None
        self._down_at_sleep: set[InputDevice] = set()
        self._slept_ns = 0
        self._busy_ns: dict[str, tuple[int, int]] = {}
        """By device: the first and the last input with no pause between."""
        self._warn_once = WarnOnce(panel.name)
        self._light_facts = False, False, False
        guard.watchers.append(self)
        panel.listeners.append(self._follow_light)

    @property
    def needed(self) -> bool:
        config = self._panel.config
        # At dusk, the time of the last input must be known already.
        off_at_night = config.night and config.night.off_s
        return bool(config.idle or off_at_night or self._asked_for or any(self._idling.times))

    def wants(self, device: InputDevice) -> bool:
        """Returns whether the device's input wakes this panel."""
        if table := self._panel.config.idle:
            return matches(device, [*table.devices, *table.never_grab])
        return self.needed and device.is_user_input and not self._guard.is_named(device)

    def names(self, device: InputDevice) -> bool:
        table = self._panel.config.idle
        return bool(table and names(device, [*table.devices, *table.never_grab]))

    def never_grabs(self, device: InputDevice) -> bool:
        table = self._panel.config.idle
        return bool(table and matches(device, table.never_grab))

    def on_release(self) -> None:
        self._idling.schedule_grab_check()

    def hides(self, device: InputDevice) -> bool | None:
        table, idle, panel = self._panel.config.idle, self._idling, self._panel
        if not (self.wants(device) if table else not self._guard.is_named(device)):
            return None
        dark = idle.turns_off and not self._panel.may_stay_on
        if dark or (idle.state is IdleState.WAKING and device.is_pointer):
            return True
        if not table:
            # A touch that belongs to no panel in particular may be meant for this lit one.
            return None if panel.screen_unreadable else False
        # A keyboard may be the only way to switch the panel on again.
        return device.is_pointer and (panel.screen_unreadable or self._tap_wakes_only)

    @property
    def _tap_wakes_only(self) -> bool:
        table = self._panel.config.idle
        return bool(table and table.tap_wakes_only and self._panel.dimmed_by_idle)

    def on_input(self, device: InputDevice, only_down: bool) -> None:
        """Reports input as activity.

        `only_down` is for input that holds no brightness key but Down.
        """
        idle = self._idling
        stays_down = self._clock.now_ns() - self._slept_ns >= STILL_HELD_NS
        if idle.state is not IdleState.ASLEEP or stays_down:
            self._down_at_sleep.clear()
        if device in self._down_at_sleep:
            # The key or the finger that has asked for sleep must not end it by lifting.
            if not device.held:
                self._down_at_sleep.remove(device)
            return
        self._warn_if_restless(device)
        if only_down and idle.dims:
            # Waking a dimmed panel would make Down brighten it.
            idle.restart_count(idle.times.dim_s or 0)
        else:
            idle.report_activity()

    def on_devices_changed(self) -> None:
        known, self._known = self._known, set(self._devices)
        if known is not None and self._known - known:
            # Until now, a person may have used that device unheard.
            self._idling.restart_count()
        self._idling.devices = self
        self._idling.update()

    def open(self) -> None:
        if not self._asked_for:
            self._asked_for = True
            self._open_devices()

    def on_sleep(self) -> None:
        self._down_at_sleep = {device for device in self._devices if device.held}
        self._slept_ns = self._clock.now_ns()

    def missing(self) -> bool:
        if not (table := self._panel.config.idle):
            # A sign has no input device, and dawn wakes it.
            return not (self._devices or self._idling.off_at_night)
        patterns = table.devices
        return bool(patterns) and not any(matches(each, patterns) for each in self._hub.devices)

    def held(self) -> bool:
        now_ns, held = self._clock.now_ns(), [device for device in self._devices if device.held]
        for device in held:
            first_ns, _ = self._busy_ns.setdefault(device.name, (now_ns, now_ns))
            if now_ns - first_ns >= STILL_HELD_NS:
                self._warn(device, "has a key or a switch that stays down", "mend it")
        return bool(held)

    def grabbed_by_another(self) -> bool:
        for device in filter(self._guard.may_grab, self._devices):
            if device.grabbed_by_another():
                self._warn(device, "is grabbed by another program", "end that grab")
                return True
        return False

    def all_grabbed(self) -> bool:
        return set(filter(self._guard.may_grab, self._devices)) <= self._guard.grabbed

    def update_grabs(self) -> bool:
        return not any(map(self.wants, self._guard.review()))

    @property
    def _devices(self) -> list[InputDevice]:
        return list(filter(self.wants, self._hub.devices))

    def _follow_light(self) -> None:
        panel = self._panel
        facts = panel.screen_unreadable, panel.may_stay_on, self._tap_wakes_only
        if facts != self._light_facts:
            self._light_facts = facts
            self._guard.review()

    def _warn_if_restless(self, device: InputDevice) -> None:
        now_ns = self._clock.now_ns()
        first_ns, last_ns = self._busy_ns.get(device.name, (now_ns, now_ns))
        self._busy_ns[device.name] = first_ns if now_ns - last_ns < PAUSE_NS else now_ns, now_ns
        if now_ns - self._busy_ns[device.name][0] >= RESTLESS_NS and any(self._idling.times):
            self._warn(device, "has not been still for ten minutes", "mend it")

    def _warn(self, device: InputDevice, cause: str, fix: str) -> None:
        self._warn_once(
            f"{device.name!r} {cause}, and keeps the panel awake; {fix}, or leave it out of "
            "idle.devices",
            about=device.name,
        )
