"""The ambient light sensor and the temperature sensor."""

import logging
from abc import abstractmethod
from typing import ClassVar, TypeVar

from ledbld.backend.device_wait import DeviceWait
from ledbld.backend.ports import DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import MS, SECOND
from ledbld.config import schema
from ledbld.inputs.input import Input, InputContext
from ledbld.panel.changes import Cause
from ledbld.policy.ambient import LuxFilter
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import Points, interpolate, level_at_percent

log = logging.getLogger(__name__)

# An occasional failed read must not change the brightness.
FAILURE_GRACE_NS = 5 * SECOND
RETRY_INTERVAL_NS = 1 * SECOND
# At boot the backlight waits for the sensor, whose driver may load slightly later.
STARTUP_RETRY_INTERVAL_NS = 100 * MS
# No panel works outside this range. A sensor with a broken wire or no supply reads outside it.
PLAUSIBLE_C = (-60, 200)
# A larger drop between two readings is implausible, so another reading must confirm it.
MAX_DROP_C = 15
THERMAL_FADE_MS = 1000

TableT = TypeVar("TableT", bound=schema.SensorConfig)


def _thermal_ceiling(
    temperature_c: float, current: int | None, ramp: Points, hysteresis_c: float, max_level: int
) -> int | None:
    """Returns the new thermal ceiling, or None if there is no limit.

    A rise in temperature lowers the ceiling at once. A fall raises it only beyond the hysteresis.
    `current` is the ceiling in force, and `ramp` maps °C to percent.
    """
    low, high = (
        level_at_percent(interpolate(ramp, each_c), max_level)
        for each_c in (temperature_c + hysteresis_c, temperature_c)
    )
    ceiling = min(max(current or high, low), high)
    return ceiling if ceiling < max_level else None


class SensorInput(Input[TableT]):
    """Samples a sensor periodically, and handles its failure and recovery.

    After a reload, the last value remains in force until the next reading.
    """

    READING: ClassVar[str]
    """The sensor's key in `Panel.readings`."""
    READINGS_TO_RECOVER = 1
    """The number of consecutive good readings that end a failure."""

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self.ready = False
        self._grace_period = DeviceWait(self.clock, self._may_be_late, self._on_grace_period_ended)
        self._error: DeviceError | None = None
        self._good_readings = 0
        self._sampler: Sampler | None = None

    @abstractmethod
    def apply(self, value: float) -> None:
        """Applies a reading to the panel. Raises DeviceError if the value is implausible."""

    @abstractmethod
    def on_failed(self, error: DeviceError) -> None:
        """Is called when the sensor has not recovered within the grace period."""

    def on_working(self) -> None:
        """Is called after each good reading, unless the sensor has yet to recover."""

    @abstractmethod
    def withdraw(self) -> None:
        """Removes the sensor's effect on the panel."""

    def configure(self, config: TableT) -> None:
        self._stop_reading()
        self.config = config
        sensor = self.board.open_sensor(config)
        self._sampler = Sampler(sensor, self.clock, config.interval_ms, self._on_sample)
        self._sampler.start()

    def close(self) -> None:
        self._stop_reading()
        self._grace_period.cancel()
        self.panel.readings.pop(self.READING, None)
        self.withdraw()

    def read_within(self, delay_ns: int) -> None:
        if self._sampler:
            self._sampler.read_within(delay_ns)

    def _stop_reading(self) -> None:
        if self._sampler:
            self._sampler.close()

    def _on_sample(self, sample: Sample) -> None:
        try:
            if isinstance(sample, DeviceError):
                raise sample
            self.apply(sample)
        except DeviceError as error:
            if not self._error:
                self._grace_period.start(FAILURE_GRACE_NS)
            self._error, self._good_readings = error, 0
        else:
            self.panel.readings[self.READING] = sample
            self._on_good_reading()
        if self._grace_period.pending:
            self.read_within(RETRY_INTERVAL_NS if self.ready else STARTUP_RETRY_INTERVAL_NS)

    def _on_good_reading(self) -> None:
        self._good_readings += 1
        if not self._error or self._good_readings >= self.READINGS_TO_RECOVER:
            if self._error and not self._grace_period.pending:
                log.info("%s: the sensor works again", self.panel.name)
            self._error = None
            self._grace_period.cancel()
            self.on_working()
        if not self.ready:
            self.ready = True
            self.on_ready()

    def _may_be_late(self) -> bool:
        """Returns whether udev may still be setting up the sensor."""
        return not self.ready and self.board.udev_is_busy()

    def _on_grace_period_ended(self) -> None:
        assert self._error
        self.panel.readings.pop(self.READING, None)
        self.on_failed(self._error)


class AmbientLightInput(SensorInput[schema.Ambient]):
    """Filters the light sensor's readings, and passes them on for automatic brightness."""

    READING = "ambient_lux"
    _filter: LuxFilter | None = None

    def configure(self, config: schema.Ambient) -> None:
        self._filter = None
        super().configure(config)

    def apply(self, value: float) -> None:
        config = self.config
        self._filter = self._filter or LuxFilter(
            interval_s=config.interval_ms / 1000,
            smoothing_s=config.smoothing_s,
            dwell_s=config.dwell_s,
            hysteresis=config.hysteresis_percent / 100,
            hysteresis_lux=config.hysteresis_lux,
            accepted_lux=self.panel.setting.lux,
        )
        self.panel.set_lux(self._filter.update(value))

    def on_failed(self, error: DeviceError) -> None:
        log.warning("%s: continuing without the light sensor: %s", self.panel.name, error)
        self.withdraw()

    def withdraw(self) -> None:
        self._filter = None
        self.panel.set_lux(None)


class ThermalInput(SensorInput[schema.Thermal]):
    """Sets the thermal ceiling from a temperature sensor. If that fails, the ceiling remains."""

    READING = "temperature_c"
    READINGS_TO_RECOVER = 3
    _last_c: float | None = None

    def apply(self, value: float) -> None:
        config, panel = self.config, self.panel
        if not PLAUSIBLE_C[0] <= value <= PLAUSIBLE_C[1]:
            raise DeviceError(f"the thermometer reads {value:g} °C; check its wiring")
        last_c, self._last_c = self._last_c, value
        ramp, current = (
            ((config.start_c, 100), (config.end_c, config.min_percent)),
            panel.ceiling(Ceiling.THERMAL),
        )
        ceiling = _thermal_ceiling(value, current, ramp, config.hysteresis_c, panel.max_level)
        unconfirmed = last_c is None or value < last_c - MAX_DROP_C
        if current and unconfirmed and (ceiling is None or ceiling > current):
            self.read_within(RETRY_INTERVAL_NS)
        else:
            self.panel.set_ceiling(Cause.THERMAL, Ceiling.THERMAL, ceiling, THERMAL_FADE_MS)

    def on_failed(self, error: DeviceError) -> None:
        self.panel.set_thermal_sensor_fault(f"{error}. The last ceiling stands")

    def on_working(self) -> None:
        self.panel.set_thermal_sensor_fault(None)

    def withdraw(self) -> None:
        self.on_working()
        self.panel.set_ceiling(Cause.THERMAL, Ceiling.THERMAL, None, THERMAL_FADE_MS)
