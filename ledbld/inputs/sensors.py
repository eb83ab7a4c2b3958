"""Ambient light and heat."""

import logging
from abc import abstractmethod
from typing import ClassVar, TypeVar

from ledbld.backend.device_wait import DeviceWait
from ledbld.backend.ports import DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import MS, SECOND
from ledbld.config import schema
from ledbld.inputs.input import Context, Input
from ledbld.panel.controller import Cause
from ledbld.policy.ambient import LuxFilter
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import Points, interpolate, level_at_percent

log = logging.getLogger(__name__)

# A read that fails now and then is no reason to change the light.
LOST_AFTER_NS = 5 * SECOND
SECOND_LOOK_NS = 1 * SECOND
# At boot the light waits for a sensor, whose driver may be a little late.
FIRST_LOOKS_NS = 100 * MS
# Outside this no panel works, and a thermometer that has lost its wire or its supply reads there.
PLAUSIBLE_C = (-60, 200)
# Nothing cools by so much between two readings, so a second must agree.
SUDDEN_FALL_C = 15
THERMAL_FADE_MS = 1000

TableT = TypeVar("TableT", bound=schema.SensorConfig)


def thermal_ceiling(
    temperature_c: float, present: int | None, ramp: Points, hysteresis_c: float, max_level: int
) -> int | None:
    """Returns the new ceiling. It follows a rise at once, and a fall only past the hysteresis."""
    least, most = (
        level_at_percent(interpolate(ramp, each_c), max_level)
        for each_c in (temperature_c + hysteresis_c, temperature_c)
    )
    ceiling = min(max(present or most, least), most)
    return ceiling if ceiling < max_level else None


class SensorInput(Input[TableT]):
    """What a sensor has told the panel stands through a reload, until its next reading."""

    READING: ClassVar[str]
    TRUSTED_AFTER = 1
    """So many good readings in a row end a failure."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.answered = False
        self._patience = DeviceWait(self.clock, self._may_be_late, self._give_up)
        self._error: DeviceError | None = None
        self._good_in_a_row = 0
        self._sampler: Sampler | None = None

    @abstractmethod
    def record(self, value: float) -> None:
        """Raises DeviceError for nonsense."""

    @abstractmethod
    def lose(self, error: DeviceError) -> None:
        """Handles a sensor that has kept failing."""

    def regain(self) -> None:
        """Handles a sensor that works."""

    @abstractmethod
    def withdraw(self) -> None: ...

    def configure(self, config: TableT) -> None:
        self._stop_reading()
        self.config = config
        sensor = self.board.open_sensor(config)
        self._sampler = Sampler(sensor, self.clock, config.interval_ms, self._take)
        self._sampler.start()

    def close(self) -> None:
        self._stop_reading()
        self._patience.cancel()
        self.panel.readings.pop(self.READING, None)
        self.withdraw()

    def read_within(self, delay_ns: int) -> None:
        if self._sampler:
            self._sampler.read_within(delay_ns)

    def _stop_reading(self) -> None:
        if self._sampler:
            self._sampler.close()

    def _take(self, sample: Sample) -> None:
        try:
            if isinstance(sample, DeviceError):
                raise sample
            self.record(sample)
        except DeviceError as error:
            if not self._error:
                self._patience.start(LOST_AFTER_NS)
            self._error, self._good_in_a_row = error, 0
        else:
            self.panel.readings[self.READING] = sample
            self._on_good_reading()
        if self._patience.pending:
            self.read_within(SECOND_LOOK_NS if self.answered else FIRST_LOOKS_NS)

    def _on_good_reading(self) -> None:
        self._good_in_a_row += 1
        if not self._error or self._good_in_a_row >= self.TRUSTED_AFTER:
            if self._error and not self._patience.pending:
                log.info("%s: the sensor answers again", self.panel.name)
            self._error = None
            self._patience.cancel()
            self.regain()
        if not self.answered:
            self.answered = True
            self.on_answer()

    def _may_be_late(self) -> bool:
        return not self.answered and self.board.udev_is_busy()

    def _give_up(self) -> None:
        assert self._error
        self.panel.readings.pop(self.READING, None)
        self.lose(self._error)


class AmbientLight(SensorInput[schema.Ambient]):
    READING = "ambient_lux"
    _filter: LuxFilter | None = None

    def configure(self, config: schema.Ambient) -> None:
        self._filter = None
        super().configure(config)

    def record(self, value: float) -> None:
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

    def lose(self, error: DeviceError) -> None:
        log.warning("%s: going on without a sensor: %s", self.panel.name, error)
        self.withdraw()

    def withdraw(self) -> None:
        self._filter = None
        self.panel.set_lux(None)


class Heat(SensorInput[schema.Thermal]):
    """A thermometer that fails keeps its last ceiling."""

    READING = "temperature_c"
    TRUSTED_AFTER = 3
    _last_c: float | None = None

    def record(self, value: float) -> None:
        config, panel = self.config, self.panel
        if not PLAUSIBLE_C[0] <= value <= PLAUSIBLE_C[1]:
            raise DeviceError(f"the thermometer reads {value:g} °C; check its wiring")
        last_c, self._last_c = self._last_c, value
        ramp, present = (
            ((config.start_c, 100), (config.end_c, config.min_percent)),
            panel.ceiling(Ceiling.THERMAL),
        )
        ceiling = thermal_ceiling(value, present, ramp, config.hysteresis_c, panel.max_level)
        doubtful = last_c is None or value < last_c - SUDDEN_FALL_C
        if present and doubtful and (ceiling is None or ceiling > present):
            self.read_within(SECOND_LOOK_NS)
        else:
            self.panel.set_ceiling(Cause.THERMAL, Ceiling.THERMAL, ceiling, THERMAL_FADE_MS)

    def lose(self, error: DeviceError) -> None:
        self.panel.set_thermal_sensor_fault(f"{error}. The last ceiling stands")

    def regain(self) -> None:
        self.panel.set_thermal_sensor_fault(None)

    def withdraw(self) -> None:
        self.regain()
        self.panel.set_ceiling(Cause.THERMAL, Ceiling.THERMAL, None, THERMAL_FADE_MS)
