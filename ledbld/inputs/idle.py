"""Dims, and then darkens, a panel that nobody is using."""

import logging

from ledbld.backend.ports import DeviceError, InputDevice
from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.config import schema
from ledbld.inputs.hub import InputHub, matches
from ledbld.panel.panel import Panel
from ledbld.policy.limits import level_at_percent

log = logging.getLogger(__name__)

# A switch that latches would otherwise keep its whole device from the application.
STILL_HELD_NS = 10 * SECOND


class Idle:
    """While the panel is dark its devices are grabbed, so that the waking touch goes nowhere."""

    def __init__(self, config: schema.Idle, panel: Panel, hub: InputHub, clock: Clock) -> None:
        self._config = config
        self._panel = panel
        self._hub = hub
        self._clock = clock
        self._timer = Timer(clock, self._review)
        self._let_go = Timer(clock, self._release_all)
        self._grabbed: set[InputDevice] = set()
        self._active_ns = clock.now_ns()
        self._inhibited = self._paused = self._warned = False

    def wants(self, device: InputDevice) -> bool:
        return matches(device, self._config.devices)

    def report_activity(self) -> None:
        self._active_ns = self._clock.now_ns()
        # A moving finger sends hundreds of events a second. The timer catches up when it fires.
        if self._panel.facts.idle_ceiling is not None or self._grabbed:
            self._let_go.cancel()
            self._review()

    def set_inhibited(self, inhibited: bool) -> None:
        self._inhibited = inhibited
        self._review()

    def on_devices_changed(self) -> None:
        self._grabbed &= set(self._devices)
        self._review()

    def close(self) -> None:
        self._timer.cancel()
        self._release_all()
        self._limit(None)

    @property
    def _devices(self) -> list[InputDevice]:
        return [device for device in self._hub.devices if self.wants(device)]

    def _review(self) -> None:
        config, now_ns, devices = self._config, self._clock.now_ns(), self._devices
        # With its devices missing, nothing could wake the panel.
        paused = self._inhibited or (bool(config.devices) and not devices)
        # Held counts as in use: a grab would hide from the application that it has been let go.
        if paused or self._paused or any(device.held for device in devices):
            self._active_ns = now_ns
        self._paused = paused
        idle_ns = now_ns - self._active_ns
        stages_ns = [round(seconds * SECOND) for seconds in (config.dim_s, config.off_s) if seconds]
        self._timer.cancel()
        if not paused and (ahead_ns := [stage for stage in stages_ns if stage > idle_ns]):
            self._timer.start(ahead_ns[0] - idle_ns)

        if config.off_s and idle_ns >= stages_ns[-1] and self._grab(devices):
            self._limit(0)
            return
        dimmed = idle_ns >= stages_ns[0]
        self._limit(level_at_percent(config.dim_percent, self._panel.max_level) if dimmed else None)
        self._release_lifted()

    def _grab(self, devices: list[InputDevice]) -> bool:
        """Where a touch cannot be kept from the application, the panel had better stay dim."""
        self._let_go.cancel()
        try:
            for device in devices:
                self._hub.grab(device, self)
                self._grabbed.add(device)
        except DeviceError as error:
            if not self._warned:
                log.warning("%s: stays dim and not dark: %s", self._panel.name, error)
            self._warned = True
            return False
        return True

    def _release_lifted(self) -> None:
        for device in [device for device in self._grabbed if not device.held]:
            self._grabbed.remove(device)
            self._hub.release(device, self)
        if self._grabbed and not self._let_go.pending:
            self._let_go.start(STILL_HELD_NS)

    def _release_all(self) -> None:
        self._let_go.cancel()
        while self._grabbed:
            self._hub.release(self._grabbed.pop(), self)

    def _limit(self, ceiling: int | None) -> None:
        if ceiling != self._panel.facts.idle_ceiling:
            self._panel.facts.idle_ceiling = ceiling
            self._panel.update()
