"""The brightness keys."""

from ledbld.backend.ports import InputDevice, KeyEvent
from ledbld.base.clock import MS, Clock, Timer
from ledbld.config import schema
from ledbld.driver.output import Darkness
from ledbld.inputs.hub import matches
from ledbld.panel.panel import Panel
from ledbld.policy.idle import IdleState

HOLD_NS = 400 * MS
RAMP_STEP_MS = 100


class Keys:
    """A held key ramps at a pace of its own, each step fading until the next.

    Following the keyboard's repeats would tie the speed to a setting that differs from device
    to device, and many button drivers send none.
    """

    def __init__(self, config: schema.Keys, panel: Panel, clock: Clock) -> None:
        self.config = config
        self._panel = panel
        self._ramp = Timer(clock, self._ramp_on)
        self._held: tuple[InputDevice, str] | None = None
        self._ramping = False

    def wants(self, device: InputDevice) -> bool:
        return device.has_brightness_keys and matches(device, self.config.devices)

    def reconfigure(self, config: schema.Keys) -> None:
        self.config = config

    def on_key(self, device: InputDevice, event: KeyEvent) -> None:
        """Acts on a key. It is called before the key wakes the panel."""
        if event.phase == "press":
            self._press(device, event.key)
        elif self._held != (device, event.key):
            return
        elif event.phase == "release":
            self.close()
        elif not self._ramping:
            self._ramp_on()

    def on_devices_changed(self, devices: list[InputDevice]) -> None:
        if self._held and self._held[0] not in devices:
            self.close()

    def close(self) -> None:
        self._ramp.cancel()
        self._held, self._ramping = None, False

    def _press(self, device: InputDevice, key: str) -> None:
        panel = self._panel
        panel.control.look()
        if not panel.counts_key(device, key):
            return
        self.close()
        left_dark = panel.control.darkness and Darkness.BLANK not in panel.control.darkness
        if not panel.setting.power or not panel.target_level or left_dark:
            if key == "up" and not panel.setting.level:
                panel.adjust(panel.step_levels)
            if key != "down":
                panel.set_power(True)
        elif panel.idling.darkens or panel.idling.state is IdleState.BLANKED:
            # The key only wakes the panel, or the compositor.
            return
        elif key == "toggle":
            panel.set_power(False)
        else:
            panel.adjust(self._step(key))
            self._held = (device, key)
            self._ramp.start(HOLD_NS)

    def _ramp_on(self) -> None:
        assert self._held
        device, key = self._held
        self._ramping = True
        before = self._panel.adjustable_level
        self._ramp.cancel()
        # The firmware may repeat its own step as long as the key is held.
        self._panel.counts_key(device, key)
        if device.held and self._panel.adjust(self._step(key), RAMP_STEP_MS) != before:
            self._ramp.start(RAMP_STEP_MS * MS)

    def _step(self, key: str) -> int:
        return self._panel.step_levels if key == "up" else -self._panel.step_levels
