"""The brightness keys."""

from collections.abc import Iterable

from ledbld.backend.ports import InputDevice, KeyEvent
from ledbld.base.clock import MS, Clock, Timer
from ledbld.config import schema
from ledbld.inputs.hub import matches
from ledbld.inputs.input import Context, Input
from ledbld.panel.controller import Cause
from ledbld.panel.panel import DuplicateKeyFilter, Panel
from ledbld.policy.idle import IdleState

HOLD_NS = 400 * MS
RAMP_STEP_MS = 100


def _only_wakes(panel: Panel) -> bool:
    """Returns whether a key has to wake the panel, or the compositor, and do no more."""
    return panel.idle.turns_off or panel.idle.state is IdleState.BLANKED


def wants(table: schema.Keys | None, device: InputDevice) -> bool:
    return bool(table and device.has_brightness_keys and matches(device, table.devices))


class ToggleKey:
    """The display toggle. It decides once for all its panels, or they would take turns.

    It has to hear a key before the panels' other inputs do, since those wake a panel.
    """

    needs_devices = False

    def __init__(self, panels: Iterable[Panel], clock: Clock) -> None:
        self._panels = list(panels)
        self._clock = clock
        self._one_step = DuplicateKeyFilter()

    def wants(self, device: InputDevice) -> bool:
        """Returns False: each panel asks for its own devices."""
        return False

    def on_devices_changed(self) -> None:
        """Does nothing, since this key is not held."""

    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        for _ in range(keys.count(KeyEvent("toggle", "press"))):
            panels = [panel for panel in self._panels if wants(panel.config.keys, device)]
            if panels and self._one_step.accept(device, "toggle", self._clock.now_ns()):
                self._toggle(panels)

    @staticmethod
    def _toggle(panels: list[Panel]) -> None:
        switched_off = [panel for panel in panels if panel.is_switched_off()]
        if switched_off or any(panel.idle.turns_off for panel in panels):
            for panel in switched_off:
                panel.set_power(True, Cause.KEY)
        else:
            for panel in panels:
                if not _only_wakes(panel):
                    panel.set_power(False, Cause.KEY)


class Keys(Input[schema.Keys]):
    """Up and Down. A held key ramps at a pace of its own, each step fading until the next.

    Following the keyboard's repeats would tie the speed to a setting that differs from device
    to device, and many button drivers send none.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ramp = Timer(self.clock, self._ramp_on)
        self._held: tuple[InputDevice, str] | None = None
        self._ramping = False

    def wants(self, device: InputDevice) -> bool:
        return wants(self.config, device)

    def configure(self, config: schema.Keys) -> None:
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
                panel.adjust(self._step(key), cause=Cause.KEY)
            if key == "up" and not panel.setting.power:
                panel.set_power(True, Cause.KEY)
        elif not _only_wakes(panel):
            panel.adjust(self._step(key), cause=Cause.KEY)
            self._held = (device, key)
            self._ramp.start(HOLD_NS)

    def _ramp_on(self) -> None:
        assert self._held
        device, key = self._held
        self._ramping = True
        before = self.panel.adjustable_level
        self._ramp.cancel()
        # The firmware may repeat its own step as long as the key is held.
        self.panel.accept_key(device, key)
        if device.held and self.panel.adjust(self._step(key), RAMP_STEP_MS, Cause.KEY) != before:
            self._ramp.start(RAMP_STEP_MS * MS)

    def _step(self, key: str) -> int:
        return self.panel.step_levels if key == "up" else -self.panel.step_levels
