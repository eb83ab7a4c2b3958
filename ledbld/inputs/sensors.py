"""The base class of the sensor inputs, and the ambient light sensor."""

import logging
from abc import abstractmethod
from typing import ClassVar, TypeVar

from ledbld.backend.device_wait import DeviceWait
from ledbld.backend.ports import DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import MS, SECOND
from ledbld.config import schema
from ledbld.inputs.input import Input, InputContext
from ledbld.policy.ambient import LuxFilter

log = logging.getLogger(__name__)

# An occasional failed read must not change the brightness.
FAILURE_GRACE_NS = 5 * SECOND
RETRY_INTERVAL_NS = 1 * SECOND
# At boot the backlight waits for the sensor, whose driver may load slightly later.
STARTUP_RETRY_INTERVAL_NS = 100 * MS

TableT = TypeVar("TableT", bound=schema.SensorConfig)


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
