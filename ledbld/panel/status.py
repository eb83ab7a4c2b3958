"""What can be said of a panel's light. Nothing here changes it."""

from enum import StrEnum

from ledbld.chips.chip import Chip
from ledbld.panel.chip_watch import ChipWatch
from ledbld.panel.devices import Devices
from ledbld.policy.ceilings import BrightnessRule, Ceiling
from ledbld.watchdog.faults import IO_ERROR


class State(StrEnum):
    OFF = "off"
    STARTING = "starting"
    ON = "on"
    RECOVERING = "recovering"
    FAULTED = "faulted"


class LightStatus:
    def __init__(
        self, chip: Chip, devices: Devices, watch: ChipWatch, rule: BrightnessRule
    ) -> None:
        self._chip, self._watch, self._rule = chip, watch, rule
        self._output, self._sense, self._faults = devices.output, devices.sense, devices.faults

    @property
    def state(self) -> State:
        output, recovery = self._output, self._watch.recovery
        dark = not output.is_on and (not self._rule.target or bool(output.external_off))
        if IO_ERROR in self._faults.active:
            return State.RECOVERING
        if recovery.holds_reset or (recovery.gave_up and not dark):
            return State.FAULTED
        if dark:
            return State.OFF
        if self._faults.chip_faults:
            return State.RECOVERING
        return State.ON if self._sense.started else State.STARTING

    def ceilings_show(self, now_ns: int) -> bool:
        """Returns whether the ceilings change the light, now or later. A coarse output may not."""
        rule, same_output = self._rule, self._output.same_output
        now = same_output(rule.level(now_ns), rule.fade.level(now_ns))
        return not (now and same_output(rule.target, rule.fade.target))

    @property
    def dimmed_by_idling(self) -> bool:
        rule = self._rule
        return not self._output.same_output(rule.target, rule.target_without(Ceiling.IDLE))

    @property
    def stopped_by_fault(self) -> bool:
        return self._has_fault and not (self._output.is_on and self._output.connected)

    @property
    def shows_nothing(self) -> bool:
        """Whether the panel is known to be dark, or a ceiling is fading it to dark.

        A lost device may leave a panel lit. A blanked display alone does not count, and neither
        does another program's darkness: only input brings those back.
        """
        chip, output, rule = self._chip, self._output, self._rule
        if self.blanked or output.external_off:
            return not rule.target_without(Ceiling.DISPLAY)
        if not rule.target:
            return not output.may_stay_on and (not output.is_on or bool(rule.fade.target))
        latched = self._sense.reading and chip.OFF_WHEN_LATCHED and not chip.restarts_itself
        starting = not self._watch.gives_light and output.connected
        return bool(latched) or starting or (self._has_fault and output.in_reset)

    @property
    def blanked(self) -> bool:
        return self._rule.ceiling(Ceiling.DISPLAY) == 0

    @property
    def awaits_light(self) -> bool:
        """Whether there is no light yet, only because of idling or the chip's start."""
        wanted = self._rule.target_without(Ceiling.IDLE) and self._output.connected
        return bool(wanted) and not (self._watch.gives_light or self._watch.recovery.holds_reset)

    @property
    def _has_fault(self) -> bool:
        return IO_ERROR in self._faults.active or bool(self._faults.chip_faults)
