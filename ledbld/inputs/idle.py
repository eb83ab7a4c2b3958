"""Dims, and then darkens, a panel that nobody is using."""

import logging
from typing import NamedTuple

from ledbld.backend.ports import InputDevice
from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.config import schema
from ledbld.inputs.guard import STILL_HELD_NS, TouchGuard
from ledbld.inputs.hub import InputHub, matches
from ledbld.panel.panel import Panel
from ledbld.policy.curve import level_at_percent
from ledbld.policy.rule import Limit

log = logging.getLogger(__name__)

# No person keeps a device moving for so long with no pause.
RESTLESS_NS = 600 * SECOND
PAUSE_NS = 2 * SECOND


class NoIdling(NamedTuple):
    """For a panel that is put to sleep, and has no table."""

    dim_s: None = None
    off_s: None = None
    dim_percent: float = 10
    tap_wakes_only: bool = False
    devices: tuple[str, ...] = ("*",)


Table = schema.Idle | NoIdling


class Idle:
    """Time only lowers the ceiling. Activity lifts it, and a new table alone does not."""

    def __init__(
        self, config: Table, panel: Panel, hub: InputHub, guard: TouchGuard, clock: Clock
    ) -> None:
        self.config = config
        self.dark = panel.ceiling(Limit.IDLE) == 0 or panel.asleep
        self.dimmed = panel.ceiling(Limit.IDLE) is not None
        self._panel = panel
        self._hub = hub
        self._guard = guard
        self._clock = clock
        self._timer = Timer(clock, self._review)
        self._counted_from_ns = 0
        self._paused = False
        self._down_at_sleep: set[InputDevice] | None = None
        self._busy_ns: dict[str, tuple[int, int]] = {}
        """By device: the first and the last input with no pause between."""
        self._named: set[str] = set()
        panel.activity_listeners.append(self._on_activity)

    def wants(self, device: InputDevice) -> bool:
        return matches(device, self.config.devices)

    def reconfigure(self, config: Table) -> None:
        """The hub then tells which devices there are for it."""
        self.config = config

    def ends_a_press_from_before_sleep(self, device: InputDevice) -> bool:
        """The key or the finger that has asked for sleep must not end it by lifting."""
        if device not in (self._down_at_sleep or ()):
            return False
        if self._down_at_sleep and not device.held:
            self._down_at_sleep.remove(device)
        return True

    def on_input(self, device: InputDevice) -> None:
        now_ns = self._clock.now_ns()
        first_ns, last_ns = self._busy_ns.get(device.name, (now_ns, now_ns))
        self._busy_ns[device.name] = first_ns if now_ns - last_ns < PAUSE_NS else now_ns, now_ns
        if now_ns - self._busy_ns[device.name][0] >= RESTLESS_NS and self._panel.config.idle:
            self._name(device, "has not been still for ten minutes")

    def stay_dim(self) -> None:
        """Someone is there, but has asked for less light."""
        dim_ns = round((self.config.dim_s or 0) * SECOND)
        self._panel.count_idling_from(self._clock.now_ns() - dim_ns)

    def on_devices_changed(self) -> None:
        self._review()

    def close(self) -> None:
        self._timer.cancel()
        self._panel.activity_listeners.remove(self._on_activity)
        self.dark = self.dimmed = False
        self._panel.limit(Limit.IDLE, None)

    def _on_activity(self) -> None:
        # A moving finger sends hundreds of events a second. The timer catches up when it fires.
        if self.dimmed or self._paused or self._panel.inhibited or self._panel.asleep:
            self._review()

    def _review(self) -> None:
        config, panel, now_ns = self.config, self._panel, self._clock.now_ns()
        devices = [device for device in self._hub.devices if self.wants(device)]
        stages_ns = [round(seconds * SECOND) for seconds in (config.dim_s, config.off_s) if seconds]
        # With its devices missing, nothing could wake the panel.
        paused = panel.inhibited or (bool(config.devices) and not devices)
        if paused or self._paused or (stages_ns and self._any_held(devices)):
            self._counted_from_ns = now_ns
        self._paused = paused
        idle_ns = now_ns - max(panel.active_ns, self._counted_from_ns)
        reached = None if paused else panel.ceiling(Limit.IDLE)
        passed = [idle_ns >= stage_ns for stage_ns in stages_ns]
        self.dimmed = panel.asleep or any(passed) or bool(passed and reached is not None)
        self.dark = panel.asleep or bool(config.off_s and (reached == 0 or all(passed)))
        if not panel.asleep:
            self._down_at_sleep = None
        elif self._down_at_sleep is None:
            self._down_at_sleep = {device for device in devices if device.held}

        self._timer.cancel()
        if not (paused or self.dark) and (ahead_ns := [ns for ns in stages_ns if ns > idle_ns]):
            self._timer.start(ahead_ns[0] - idle_ns)
        # Where a touch cannot be kept from the application, the panel had better stay dim.
        if any(map(self.wants, self._guard.review())) and self.dark:
            self.dark = False
            self._guard.review()
        dim_level = level_at_percent(config.dim_percent, panel.max_level)
        panel.limit(Limit.IDLE, 0 if self.dark else dim_level if self.dimmed else None)

    def _any_held(self, devices: list[InputDevice]) -> bool:
        """Held counts as in use."""
        now_ns, held = self._clock.now_ns(), [device for device in devices if device.held]
        for device in held:
            first_ns, _ = self._busy_ns.setdefault(device.name, (now_ns, now_ns))
            if now_ns - first_ns >= STILL_HELD_NS:
                self._name(device, "has a key or a switch that stays down")
        return bool(held)

    def _name(self, device: InputDevice, doing: str) -> None:
        if device.name not in self._named:
            self._named.add(device.name)
            log.warning(
                "%s: %r %s, and keeps the panel awake; mend it, or leave it out of idle.devices",
                self._panel.name,
                device.name,
                doing,
            )
