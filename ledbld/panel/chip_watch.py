"""Follows what the chip does with the output: its soft start, and its faults."""

from ledbld.base.clock import Clock
from ledbld.chips.chip import Chip
from ledbld.panel.devices import Devices
from ledbld.panel.fade_ticker import FadeTicker
from ledbld.policy.ceilings import BrightnessRule
from ledbld.watchdog.faults import OVERRIDDEN, Outcome
from ledbld.watchdog.on_time_timer import OnTimeTimer
from ledbld.watchdog.recovery import Recovery

OVERRIDDEN_DETAIL = (
    "another program keeps undoing a ceiling or a limit, so ledbld corrects it less and less "
    "often; stop that program from writing the brightness"
)


class ChipWatch:
    def __init__(
        self, chip: Chip, clock: Clock, devices: Devices, rule: BrightnessRule, ticker: FadeTicker
    ) -> None:
        self.gives_light = False
        """Whether the chip's soft start is over."""
        self.recovery = Recovery(chip, clock, devices.faults, self._restart_chip)
        self._chip, self._devices, self._rule, self._ticker = chip, devices, rule, ticker
        self._soft_start = OnTimeTimer(clock, self._on_light)

    @property
    def bearable_level(self) -> int | None:
        """During a fault, the highest level whose heat the package can dissipate."""
        faults = self._devices.faults
        if (
            faults.active
            and faults.chip_faults
            and (share := self._chip.safe_fraction_in_fault) < 1
        ):
            return self._devices.output.levels.level_within(share)
        return None

    def follow_output(self) -> None:
        devices, output = self._devices, self._devices.output
        devices.faults.set_on(output.is_on)
        duty = output.duty if output.connected and output.is_on else None
        devices.sense.follow(duty)
        if devices.sense.reading is not None:
            devices.host.end_device_wait()
        if duty:
            self.recovery.set_duty(duty)
            self._soft_start.set_duty(duty)
        if not output.is_on:
            # After another program's darkness, there is no start of ledbld's to wait for.
            self.gives_light = bool(output.external_off)
            self._soft_start.cancel()
        elif not (self.gives_light or self._soft_start.pending):
            self._soft_start.start(self._chip.soft_start_time)

    def follow_override(self) -> None:
        faults = self._devices.faults
        if self._devices.output.overridden:
            faults.raise_(OVERRIDDEN, OVERRIDDEN_DETAIL)
        elif OVERRIDDEN in faults.active:
            faults.clear(OVERRIDDEN, Outcome.CLEARED)

    def _on_light(self) -> None:
        self.gives_light = True

    def _restart_chip(self) -> bool:
        if not self._rule.target:
            self._ticker.end_fades_to_dark()
            return False
        try:
            return self._chip.can_be_reset and self._devices.output.restart()
        except Exception as error:
            self._devices.host.failed(error)
            # A reset counts only if it has reached the chip.
            return self._devices.output.in_reset
