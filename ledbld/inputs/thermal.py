"""The temperature sensor: derating, the cut-off, and the ceiling for a failed sensor."""

from ledbld.backend.ports import DeviceError
from ledbld.config import schema
from ledbld.inputs.input import InputContext
from ledbld.inputs.sensors import RETRY_INTERVAL_NS, SensorInput
from ledbld.panel.changes import Cause
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import interpolate, level_at_percent
from ledbld.watchdog.faults import OVER_TEMPERATURE, THERMAL_SENSOR

# No panel works outside this range. A sensor with a broken wire or no supply reads outside it.
PLAUSIBLE_C = (-60, 200)
# A larger drop between two readings is implausible, so another reading must confirm it.
MAX_DROP_C = 15
THERMAL_FADE_MS = 1000


def _ceiling_at(celsius: float, current: int, config: schema.Thermal, max_level: int) -> int:
    """Returns the ceiling that follows `current`: 0 for the cut-off, or `max_level` for no limit.

    A rise in temperature lowers the ceiling at once. A fall raises it only beyond the hysteresis.
    """
    if (off_c := config.off_c) is not None and (
        celsius >= off_c or (not current and celsius > off_c - config.hysteresis_c)
    ):
        return 0
    ramp = (config.start_c, 100), (config.end_c, config.min_percent)
    low, high = (
        level_at_percent(interpolate(ramp, each_c), max_level)
        for each_c in (celsius + config.hysteresis_c, celsius)
    )
    return min(max(current, low), high)


class ThermalInput(SensorInput[schema.Thermal]):
    """Sets the thermal ceiling, and the faults `over-temperature` and `thermal-sensor`.

    Only a reading can raise the ceiling, so a sensor that fails does not end a cut-off.
    """

    READING = "temperature_c"
    READINGS_TO_RECOVER = 3

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self._last_c: float | None = None
        restored = self.panel.ceiling(Ceiling.THERMAL)
        self._measured = self.panel.max_level if restored is None else restored
        """The ceiling that the readings call for, without `failed_percent`."""

    def configure(self, config: schema.Thermal) -> None:
        super().configure(config)
        if config.off_c is None and not self._measured:
            self._measured = level_at_percent(config.min_percent, self.panel.max_level)
        self._update_panel()

    def apply(self, value: float) -> None:
        if not PLAUSIBLE_C[0] <= value <= PLAUSIBLE_C[1]:
            raise DeviceError(f"the temperature sensor reads {value:g} °C; check its wiring")
        last_c, self._last_c = self._last_c, value
        ceiling = _ceiling_at(value, self._measured, self.config, self.panel.max_level)
        if ceiling > self._measured and (last_c is None or value < last_c - MAX_DROP_C):
            self.read_within(RETRY_INTERVAL_NS)
        else:
            self._measured = ceiling
        self.panel.set_temperature(value)
        self._update_panel()

    def on_failed(self, error: DeviceError) -> None:
        if not self._measured:
            effect = "The backlight stays off until the sensor shows that it has cooled"
        elif percent := self.config.failed_percent:
            effect = f"The thermal ceiling is {percent:g}% at most"
        else:
            effect = "The last ceiling stands"
        self.panel.set_temperature(None)
        self.panel.set_thermal_fault(THERMAL_SENSOR, f"{error}. {effect}")
        self._update_panel()

    def on_working(self) -> None:
        self.panel.set_thermal_fault(THERMAL_SENSOR, None)
        self._update_panel()

    def withdraw(self) -> None:
        self._measured = self.panel.max_level
        self.panel.set_temperature(None)
        self.on_working()

    def _update_panel(self) -> None:
        panel, config, level = self.panel, self.config, self._measured
        if config.failed_percent and THERMAL_SENSOR in panel.faults.active:
            level = min(level, level_at_percent(config.failed_percent, panel.max_level))
        ceiling = level if level < panel.max_level else None
        panel.set_ceiling(Cause.THERMAL, Ceiling.THERMAL, ceiling, THERMAL_FADE_MS)
        panel.set_thermal_fault(OVER_TEMPERATURE, None if level else self._cut_off_detail())

    def _cut_off_detail(self) -> str:
        off_c = self.config.off_c
        assert off_c is not None
        return (
            f"the temperature has reached {max(self._last_c or off_c, off_c):g} °C, so the "
            f"level is limited to 0 until it falls to {off_c - self.config.hysteresis_c:g} °C; "
            "check the cooling"
        )
