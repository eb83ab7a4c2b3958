"""Reports user input to a panel's idle timer, and grabs input devices while the backlight is off.

An exclusive grab keeps a device's events from other programs, so that a touch on a screen that
cannot be seen does not operate an application.
"""

from ledbld.backend.ports import DeviceError, InputDevice
from ledbld.base.clock import SECOND, Action, Clock, Timer
from ledbld.base.warn_once import WarnOnce
from ledbld.inputs.hub import InputHub, matches, matches_by_name
from ledbld.panel.panel import Panel
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.idle import IdleState

# Input that lasts this long without a pause comes from a faulty device, not from a person.
CONTINUOUS_INPUT_NS = 600 * SECOND
MIN_PAUSE_NS = 2 * SECOND

# A grab does not start or end while a key or a finger is down. The wait has this timeout, because a
# latching switch is never released.
HOLD_TIMEOUT_NS = 10 * SECOND


class TouchGuard:
    """Grabs an input device while every panel that uses it asks for the grab."""

    def __init__(self, hub: InputHub, clock: Clock) -> None:
        self.panels: list[ActivityDevices] = []
        self._hub = hub
        self._clock = clock
        self.grabbed: set[InputDevice] = set()
        self._deadlines_ns: dict[InputDevice, int] = {}
        self._hold_timer = Timer(clock, self.update)
        self._warn_once = WarnOnce("Input cannot be grabbed, so idling only dims the backlight")

    @property
    def waiting(self) -> bool:
        """Whether a grab is waiting to start or end until a key or a finger is released."""
        return self._hold_timer.pending

    def is_named(self, device: InputDevice) -> bool:
        """Returns whether any panel's configuration selects the device by name."""
        return any(panel.selects_by_name(device) for panel in self.panels)

    def may_grab(self, device: InputDevice) -> bool:
        return not any(panel.never_grabs(device) for panel in self.panels)

    def update(self) -> list[InputDevice]:
        """Starts and ends grabs as needed. Returns the devices for which that has failed."""
        devices, now_ns = self._hub.devices, self._clock.now_ns()
        self.grabbed &= set(devices)
        earlier_ns, self._deadlines_ns = self._deadlines_ns, {}
        failed = []
        for device in devices:
            if (grab := self._should_grab(device)) == (device in self.grabbed):
                continue
            until_ns = earlier_ns.get(device, now_ns + HOLD_TIMEOUT_NS)
            if (device.touched if grab else device.held) and now_ns < until_ns:
                self._deadlines_ns[device] = until_ns
            elif not self._set_grab(device, grab):
                failed.append(device)
        self._hold_timer.cancel()
        if self._deadlines_ns:
            self._hold_timer.start(min(self._deadlines_ns.values()) - now_ns)
        return failed

    def _should_grab(self, device: InputDevice) -> bool:
        votes = {panel.should_grab(device) for panel in self.panels} - {None}
        return votes == {True} and self.may_grab(device)

    def _set_grab(self, device: InputDevice, exclusive: bool) -> bool:
        """Starts or ends a grab. Returns whether it succeeded."""
        try:
            device.grab(exclusive)
        except DeviceError as error:
            self._warn_once(str(error), about=device.name)
            return False
        (self.grabbed.add if exclusive else self.grabbed.discard)(device)
        return True


class ActivityDevices:
    """The input devices that wake one panel. It implements `WakeDevices`.

    `open_devices` makes the hub open the devices that `wants` now selects.
    """

    def __init__(
        self, panel: Panel, hub: InputHub, guard: TouchGuard, clock: Clock, open_devices: Action
    ) -> None:
        self._panel = panel
        self._idle = panel.idle
        self._hub = hub
        self._guard = guard
        self._clock = clock
        self._open_devices = open_devices
        self._requested = panel.idle.state is IdleState.ASLEEP
        """Whether Sleep(), or an idle time set over D-Bus, has requested the devices."""
        self._known: set[InputDevice] | None = None
        self._held_at_sleep: set[InputDevice] = set()
        self._slept_ns = 0
        self._burst_ns: dict[str, tuple[int, int]] = {}
        """By device name: the times of the first and the last event since the last pause."""
        self._warn_once = WarnOnce(panel.name)
        self._grab_conditions: tuple[bool, ...] = (False,) * 5
        guard.panels.append(self)
        panel.listeners.append(self._on_panel_updated)

    @property
    def needed(self) -> bool:
        """Whether the panel has any use for input activity."""
        config = self._panel.config
        # The time of the last input must already be known when the night begins.
        off_at_night = config.night and config.night.off_s
        may_cut_off = config.thermal and config.thermal.off_c is not None
        configured = config.idle or off_at_night or may_cut_off
        return bool(configured or self._requested or any(self._idle.times))

    def wants(self, device: InputDevice) -> bool:
        """Returns whether the device's input wakes this panel."""
        if table := self._panel.config.idle:
            return matches(device, [*table.devices, *table.never_grab])
        return self.needed and device.is_user_input and not self._guard.is_named(device)

    def selects_by_name(self, device: InputDevice) -> bool:
        """Returns whether the panel's configuration selects the device by name."""
        table = self._panel.config.idle
        return bool(table and matches_by_name(device, [*table.devices, *table.never_grab]))

    def never_grabs(self, device: InputDevice) -> bool:
        table = self._panel.config.idle
        return bool(table and matches(device, table.never_grab))

    def should_grab(self, device: InputDevice) -> bool | None:
        """Returns whether this panel needs the device grabbed, or None to leave that to others."""
        table, idle, panel = self._panel.config.idle, self._idle, self._panel
        if not (self.wants(device) if table else not self._guard.is_named(device)):
            return None
        if self._shows_a_hold:
            return False
        off = idle.turns_off and not self._panel.may_stay_on
        if off or ((idle.state is IdleState.WAKING or self._cut_off) and device.is_pointer):
            return True
        if not table:
            # No panel names the device, so while this one is readable, a touch may be meant for it.
            return None if panel.screen_unreadable else False
        # A keyboard may be the only way to switch the panel on again.
        return device.is_pointer and (panel.screen_unreadable or self._tap_wakes_only)

    @property
    def _cut_off(self) -> bool:
        """Whether the thermal cut-off has made the screen unreadable."""
        return self._panel.ceiling(Ceiling.THERMAL) == 0 and self._panel.screen_unreadable

    @property
    def _shows_a_hold(self) -> bool:
        """Whether a hold keeps the screen readable, so that all input must reach applications."""
        return bool(self._panel.held_level) and not self._panel.screen_unreadable

    @property
    def _tap_wakes_only(self) -> bool:
        """Whether the panel is dimmed, and a tap must wake it without reaching applications."""
        table = self._panel.config.idle
        return bool(table and table.tap_wakes_only and self._panel.dimmed_by_idle)

    def on_input(self, device: InputDevice, only_down: bool) -> None:
        """Reports input as activity.

        `only_down` means that the input includes the Down key, and no other brightness key.
        """
        idle = self._idle
        hold_timed_out = self._clock.now_ns() - self._slept_ns >= HOLD_TIMEOUT_NS
        if idle.state is not IdleState.ASLEEP or hold_timed_out:
            self._held_at_sleep.clear()
        if device in self._held_at_sleep:
            # Releasing the key or the finger that requested sleep must not wake the panel.
            if not device.held:
                self._held_at_sleep.remove(device)
            return
        self._warn_if_continuous(device)
        if only_down and idle.dims:
            # Waking a dimmed panel would make Down brighten it.
            idle.restart_count(idle.times.dim_s or 0)
        else:
            idle.report_activity(device.name)

    def on_devices_changed(self) -> None:
        known, self._known = self._known, set(self._devices)
        if known is not None and self._known - known:
            # The new device may have been in use before ledbld opened it.
            self._idle.restart_count()
        self._idle.devices = self
        self._idle.update()

    def open(self) -> None:
        if not self._requested:
            self._requested = True
            self._open_devices()

    def on_sleep(self) -> None:
        self._held_at_sleep = {device for device in self._devices if device.held}
        self._slept_ns = self._clock.now_ns()

    def missing(self) -> bool:
        if not (table := self._panel.config.idle):
            # Signage has no input device, but the end of the night wakes it.
            return not (self._devices or self._idle.off_at_night)
        patterns = table.devices
        return bool(patterns) and not any(matches(each, patterns) for each in self._hub.devices)

    def held(self) -> bool:
        now_ns, held = self._clock.now_ns(), [device for device in self._devices if device.held]
        for device in held:
            first_ns, _ = self._burst_ns.setdefault(device.name, (now_ns, now_ns))
            if now_ns - first_ns >= HOLD_TIMEOUT_NS:
                self._warn(device, "has a key or a switch that stays down", "check the device")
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
        # The conditions may hold only briefly, and `_on_panel_updated` must notice their end.
        self._grab_conditions = self._read_grab_conditions()
        return not any(map(self.wants, self._guard.update()))

    @property
    def _devices(self) -> list[InputDevice]:
        return list(filter(self.wants, self._hub.devices))

    def _on_panel_updated(self) -> None:
        """Updates the grabs if the backlight has changed in a way that affects them."""
        if self._read_grab_conditions() != self._grab_conditions:
            self.update_grabs()

    def _read_grab_conditions(self) -> tuple[bool, ...]:
        panel = self._panel
        return (
            panel.screen_unreadable,
            panel.may_stay_on,
            self._tap_wakes_only,
            self._shows_a_hold,
            self._cut_off,
        )

    def _warn_if_continuous(self, device: InputDevice) -> None:
        now_ns = self._clock.now_ns()
        first_ns, last_ns = self._burst_ns.get(device.name, (now_ns, now_ns))
        first_ns = first_ns if now_ns - last_ns < MIN_PAUSE_NS else now_ns
        self._burst_ns[device.name] = first_ns, now_ns
        if now_ns - first_ns >= CONTINUOUS_INPUT_NS and any(self._idle.times):
            self._warn(device, "has sent events continuously for 10 minutes", "check the device")

    def _warn(self, device: InputDevice, cause: str, fix: str) -> None:
        self._warn_once(
            f"{device.name!r} {cause}, and keeps the panel awake; {fix}, or leave it out of "
            "idle.devices",
            about=device.name,
        )
