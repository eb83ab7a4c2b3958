"""Ambient light and heat."""

import logging
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ledbld.backend.ports import Board, DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.config import schema
from ledbld.panel.panel import Panel
from ledbld.policy.ambient import LuxFilter
from ledbld.policy.rule import Limit
from ledbld.policy.thermal import ThermalRamp

log = logging.getLogger(__name__)

# A read that fails now and then is no reason to change the light.
LOST_AFTER_NS = 5 * SECOND
THERMAL_FADE_MS = 1000

TableT = TypeVar("TableT", schema.Ambient, schema.Thermal)


class SensorInput(ABC, Generic[TableT]):
    """What a sensor has told the panel stands through a reload, until its next reading."""

    def __init__(self, config: TableT, panel: Panel, board: Board, clock: Clock) -> None:
        self.panel = panel
        self.clock = clock
        self._board = board
        self._patience = Timer(clock, self._give_up)
        self._error: DeviceError | None = None
        self._start(config)

    @abstractmethod
    def record(self, value: float) -> None: ...

    @abstractmethod
    def withdraw(self) -> None: ...

    def reconfigure(self, config: TableT) -> None:
        self._sampler.close()
        self._start(config)

    def close(self) -> None:
        self._sampler.close()
        self._patience.cancel()
        self.withdraw()

    def _start(self, config: TableT) -> None:
        self.config: TableT = config
        sensor = self._board.open_sensor(config)
        self._sampler: Sampler = Sampler(sensor, self.clock, config.interval_ms, self._take)
        self._sampler.start()

    def _take(self, sample: Sample) -> None:
        if isinstance(sample, DeviceError):
            if not self._error:
                self._patience.start(LOST_AFTER_NS)
            self._error = sample
            return
        if self._error and not self._patience.pending:
            log.info("%s: the sensor answers again", self.panel.name)
        self._error = None
        self._patience.cancel()
        self.record(sample)

    def _give_up(self) -> None:
        log.warning("%s: going on without a sensor: %s", self.panel.name, self._error)
        self.withdraw()


class AmbientLight(SensorInput[schema.Ambient]):
    _filter: LuxFilter | None = None

    def reconfigure(self, config: schema.Ambient) -> None:
        self._filter = None
        super().reconfigure(config)

    def record(self, value: float) -> None:
        config = self.config
        self._filter = self._filter or LuxFilter(
            config.smoothing_s * SECOND,
            config.hysteresis_percent / 100,
            config.hysteresis_lux,
            config.dwell_s * SECOND,
            self.panel.setting.lux,
        )
        self.panel.set_lux(self._filter.update(value, self.clock.now_ns()))

    def withdraw(self) -> None:
        self._filter = None
        self.panel.set_lux(None)


class Heat(SensorInput[schema.Thermal]):
    def record(self, value: float) -> None:
        config, panel = self.config, self.panel
        ramp = ThermalRamp(
            config.start_c, config.end_c, config.min_percent, config.hysteresis_c, panel.max_level
        )
        panel.limit(
            Limit.THERMAL, ramp.ceiling(value, panel.ceiling(Limit.THERMAL)), THERMAL_FADE_MS
        )

    def withdraw(self) -> None:
        self.panel.limit(Limit.THERMAL, None, THERMAL_FADE_MS)
