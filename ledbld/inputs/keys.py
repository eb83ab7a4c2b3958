"""The brightness keys: Up, Down and the display toggle."""

from collections.abc import Iterable
from itertools import filterfalse

from ledbld.backend.ports import InputDevice, KeyEvent
from ledbld.base.clock import MS, Clock, Timer
from ledbld.config import schema
from ledbld.inputs.hub import matches
from ledbld.inputs.input import Input, InputContext
from ledbld.panel.changes import Cause
from ledbld.panel.panel import DuplicateKeyFilter, Panel
from ledbld.policy.idle import IdleState

RAMP_DELAY_NS = 400 * MS
RAMP_STEP_MS = 100


def _only_wakes(panel: Panel) -> bool:
    """Returns whether a key press must only wake the panel or the compositor."""
    return panel.idle.turns_off or panel.idle.state is IdleState.BLANKED


def _is_key_device(table: schema.Keys | None, device: InputDevice) -> bool:
    """Returns whether the `keys` table selects the device."""
    return bool(table and device.has_brightness_keys and matches(device, table.devices))


class ToggleKey:
    """Handles the display toggle key for all panels at once.

    If each panel toggled by itself, one that is on and one that is off would only swap states.

    It must receive a key before the panels' other inputs do, because those wake the panel.
    """

    needs_devices = False

    def __init__(self, panels: Iterable[Panel], clock: Clock) -> None:
        self._panels = list(panels)
        self._clock = clock
        self._key_filter = DuplicateKeyFilter()

    def wants(self, device: InputDevice) -> bool:
        """Returns False: each panel asks for its own devices."""
        return False

    def on_devices_changed(self) -> None:
        """Does nothing, because no state is kept for a held toggle key."""

    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        for _ in range(keys.count(KeyEvent("toggle", "press"))):
            panels = [panel for panel in self._panels if _is_key_device(panel.config.keys, device)]
            if panels and self._key_filter.accept(device, "toggle", self._clock.now_ns()):
                self._toggle(panels, device)

    @staticmethod
    def _toggle(panels: list[Panel], device: InputDevice) -> None:
        switched_off = [panel for panel in panels if panel.is_switched_off()]
        power = bool(switched_off) or any(panel.idle.turns_off for panel in panels)
        for panel in switched_off if power else filterfalse(_only_wakes, panels):
            with panel.reconcile(Cause.KEY, device.name):
                panel.set_power(power)


class KeysInput(Input[schema.Keys]):
    """Handles Up and Down. A held key ramps at a fixed rate, with a fade from step to step.

    The keyboard's autorepeat does not set the rate, because it differs from device to device, and
    many button drivers have none.
    """

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self._ramp_timer = Timer(self.clock, self._ramp_step)
        self._held: tuple[InputDevice, str] | None = None
        self._ramping = False

    def wants(self, device: InputDevice) -> bool:
        return _is_key_device(self.config, device)

    def configure(self, config: schema.Keys) -> None:
        self.config = config

    def on_key(self, device: InputDevice, event: KeyEvent) -> None:
        """Acts on a key. It is called before the key wakes the panel."""
        if event.phase == "press":
            with self.panel.reconcile(Cause.KEY, device.name):
                self._press(device, event.key)
        elif self._held != (device, event.key):
            return
        elif event.phase == "release":
            self.close()
        elif not self._ramping:
            self._ramp_step()

    def on_devices_changed(self, devices: list[InputDevice]) -> None:
        if self._held and self._held[0] not in devices:
            self.close()

    def close(self) -> None:
        self._ramp_timer.cancel()
        self._held, self._ramping = None, False

    def _press(self, device: InputDevice, key: str) -> None:
        panel = self.panel
        switched_off = panel.is_switched_off()
        if not panel.accept_key(device, key):
            return
        self.close()
        if key == "toggle":
            # `ToggleKey` has acted on it.
            return
        if switched_off:
            if panel.setting.power or (key == "up" and not panel.adjustable_level):
                panel.adjust(self._step(key))
            if key == "up" and not panel.setting.power:
                panel.set_power(True)
        elif not _only_wakes(panel):
            panel.adjust(self._step(key))
            self._held = (device, key)
            self._ramp_timer.start(RAMP_DELAY_NS)

    def _ramp_step(self) -> None:
        """Makes one step for the held key, and schedules the next if the level has changed."""
        assert self._held
        device, key = self._held
        self._ramping = True
        before = self.panel.adjustable_level
        self._ramp_timer.cancel()
        # The firmware may repeat its own step as long as the key is held.
        self.panel.accept_key(device, key)
        with self.panel.reconcile(Cause.KEY, device.name):
            if device.held and self.panel.adjust(self._step(key), RAMP_STEP_MS) != before:
                self._ramp_timer.start(RAMP_STEP_MS * MS)

    def _step(self, key: str) -> int:
        """Returns the signed number of levels in one step of `key`."""
        return self.panel.step_levels if key == "up" else -self.panel.step_levels
