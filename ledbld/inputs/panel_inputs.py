"""The inputs that one panel's configuration asks for."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

from ledbld.backend.ports import Backend, InputDevice, KeyEvent
from ledbld.base.clock import Action, WallClock
from ledbld.inputs.desktop import DesktopLed
from ledbld.inputs.display import ClassDevice, Connector
from ledbld.inputs.guard import TouchGuard
from ledbld.inputs.hub import InputHub, names
from ledbld.inputs.idle import Idle, NoIdling
from ledbld.inputs.keys import Keys
from ledbld.inputs.night import Night
from ledbld.inputs.sensors import AmbientLight, Heat
from ledbld.panel.panel import Panel
from ledbld.policy.rule import Limit


class Input(Protocol):
    config: Any

    def reconfigure(self, config: Any) -> None:
        """Keeps whatever fact it has told the panel."""

    def close(self) -> None:
        """Withdraws it."""


InputT = TypeVar("InputT", bound=Input)
TableT = TypeVar("TableT")


def _renew(
    running: InputT | None, table: TableT | None, start: Callable[[TableT], InputT]
) -> InputT | None:
    if not running:
        return start(table) if table else None
    if not table:
        running.close()
        return None
    if table != running.config:
        running.reconfigure(table)
    return running


class PanelInputs:
    """`on_new_need` is called when it has to be configured again, and may want more devices."""

    def __init__(
        self,
        panel: Panel,
        backend: Backend,
        hub: InputHub,
        guard: TouchGuard,
        clock: WallClock,
        on_new_need: Action,
    ) -> None:
        self._on_new_need = on_new_need
        self._panel = panel
        self._backend = backend
        self._hub = hub
        self._guard = guard
        self._clock = clock
        self._keys: Keys | None = None
        self._idle: Idle | None = None
        self._led: DesktopLed | None = None
        self._class_device: ClassDevice | None = None
        self._connector: Connector | None = None
        self._ambient: AmbientLight | None = None
        self._heat: Heat | None = None
        self._night: Night | None = None
        self._was_dark = self._has_slept = False
        panel.activity_listeners.append(self._follow_sleep)
        guard.watchers.append(self)
        panel.listeners.append(self._follow_darkness)

    @property
    def needs_devices(self) -> bool:
        return bool(self._keys or self._idle)

    def configure(self) -> None:
        """Follows the panel's configuration."""
        panel, hub, clock, backend = self._panel, self._hub, self._clock, self._backend
        config, board = panel.config, backend.board(panel.name)
        self._keys = _renew(self._keys, config.keys, lambda table: Keys(table, panel, clock))
        # It outlasts the sleep, to keep the waking touch until the finger lifts.
        self._has_slept |= panel.asleep
        idling = config.idle or (NoIdling() if self._has_slept else None)
        self._idle = _renew(
            self._idle, idling, partial(Idle, panel=panel, hub=hub, guard=self._guard, clock=clock)
        )
        self._led = _renew(
            self._led, config.uleds, lambda table: DesktopLed(table, panel, backend, clock)
        )
        self._class_device = _renew(
            self._class_device,
            config.own_backlight,
            lambda table: ClassDevice(table, panel, board, clock),
        )
        self._connector = _renew(
            self._connector, config.display, lambda table: Connector(table, panel, board, clock)
        )
        self._night = _renew(
            self._night, config.night, lambda table: Night(table, panel, board, clock)
        )
        sensing = panel, board, clock, self._on_answer
        self._ambient = _renew(
            self._ambient, config.ambient, lambda table: AmbientLight(table, *sensing)
        )
        self._heat = _renew(self._heat, config.thermal, lambda table: Heat(table, *sensing))
        self._on_answer()

    def close(self) -> None:
        ceilings = self._class_device, self._connector, self._night, self._heat
        for running in (self._keys, self._idle, self._led, self._ambient, *ceilings):
            if running:
                running.close()

    def retry_devices(self) -> None:
        for user in (self._led, self._class_device, self._night):
            if user:
                user.retry()

    def wants(self, device: InputDevice) -> bool:
        return any(user and user.wants(device) for user in (self._keys, self._idle))

    def names(self, device: InputDevice) -> bool:
        return bool(self._idle and names(device, self._idle.config.devices))

    def hides(self, device: InputDevice, named: bool) -> bool | None:
        idle = self._idle
        if not idle or not (self._panel.config.idle or idle.dark):
            # A touch that belongs to no panel in particular may be meant for this lit one.
            return None if named or self._panel.control.dark else False
        if not idle.wants(device):
            return None
        unseen = self._panel.control.dark or (idle.dimmed and idle.config.tap_wakes_only)
        # A keyboard may be the only way to switch the panel on again.
        return idle.dark or (unseen and device.points)

    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        panel, idle = self._panel, self._idle
        own_keys = keys if self._keys and self._keys.wants(device) else []
        if self._keys:
            for event in own_keys:
                self._keys.on_key(device, event)
        watched = idle and (own_keys or idle.wants(device))
        if idle and watched and not idle.ends_a_press_from_before_sleep(device):
            idle.on_input(device)
            # Waking a dimmed panel would make Down brighten it.
            if panel.ceiling(Limit.IDLE) and {event.key for event in own_keys} == {"down"}:
                idle.stay_dim()
            else:
                panel.report_activity()
        if self._guard.waiting:
            self._guard.review()

    def on_devices_changed(self) -> None:
        if self._keys:
            self._keys.on_devices_changed(self._hub.devices)
        if self._idle:
            self._idle.on_devices_changed()

    def _on_answer(self) -> None:
        if all(sensor.answered for sensor in (self._ambient, self._heat) if sensor):
            self._panel.control.sensors_answered()

    def _follow_sleep(self) -> None:
        if self._panel.asleep and not self._idle:
            self._on_new_need()

    def _follow_darkness(self) -> None:
        if self._panel.control.dark != self._was_dark:
            self._was_dark = not self._was_dark
            self._guard.review()
