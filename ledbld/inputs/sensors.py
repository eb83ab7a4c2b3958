"""Ambient light and heat."""

import logging
from abc import ABC, abstractmethod

from ledbld.backend.ports import Board, DeviceError
from ledbld.backend.sampler import Sample, Sampler
from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.config import schema
from ledbld.panel.panel import Panel
from ledbld.policy.ambient import LuxFilter, percent_for
from ledbld.policy.limits import level_at_percent
from ledbld.policy.thermal import ThermalRamp

log = logging.getLogger(__name__)

# A read that fails now and then is no reason to change the light.
LOST_AFTER_NS = 5 * SECOND
THERMAL_FADE_MS = 1000


class SensorInput(ABC):
    """A sensor that keeps failing loses its say, and gets it back with its next reading."""

    def __init__(
        self, config: schema.Ambient | schema.Thermal, panel: Panel, board: Board, clock: Clock
    ) -> None:
        self.panel = panel
        self.clock = clock
        self._sampler = Sampler(board.open_sensor(config), clock, config.interval_ms, self._take)
        self._patience = Timer(clock, self._give_up)
        self._error: DeviceError | None = None
        self._sampler.start()

    @abstractmethod
    def record(self, value: float) -> None: ...

    @abstractmethod
    def withdraw(self) -> None: ...

    def close(self) -> None:
        self._sampler.close()
        self._patience.cancel()
        self.withdraw()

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


class AmbientLight(SensorInput):
    def __init__(self, config: schema.Ambient, panel: Panel, board: Board, clock: Clock) -> None:
        self._config = config
        self._filter = self._new_filter()
        self._level_when_lost = panel.facts.level
        super().__init__(config, panel, board, clock)

    def _new_filter(self) -> LuxFilter:
        config = self._config
        hysteresis = config.hysteresis_percent / 100
        return LuxFilter(config.smoothing_s * SECOND, hysteresis, config.dwell_s * SECOND)

    def record(self, value: float) -> None:
        facts = self.panel.facts
        percent = percent_for(self._filter.update(value, self.clock.now_ns()), self._config.curve)
        level = max(level_at_percent(percent, self.panel.max_level), 1)
        # A level that was set while there was no reading shifts the curve like any other.
        if facts.ambient_level is None and facts.level not in (0, self._level_when_lost):
            facts.ambient_shift = facts.level - level
        if level != facts.ambient_level:
            facts.ambient_level = level
            self.panel.update(self._config.fade_ms)

    def withdraw(self) -> None:
        self._filter = self._new_filter()
        self._level_when_lost = self.panel.facts.level
        self.panel.facts.ambient_level = None
        self.panel.update(self._config.fade_ms)


class Heat(SensorInput):
    def __init__(self, config: schema.Thermal, panel: Panel, board: Board, clock: Clock) -> None:
        self._ramp = ThermalRamp(
            config.start_c, config.end_c, config.min_percent, config.hysteresis_c
        )
        super().__init__(config, panel, board, clock)

    def record(self, value: float) -> None:
        self._limit(level_at_percent(self._ramp.ceiling_percent(value), self.panel.max_level))

    def withdraw(self) -> None:
        self._limit(None)

    def _limit(self, ceiling: int | None) -> None:
        if ceiling != self.panel.facts.thermal_ceiling:
            self.panel.facts.thermal_ceiling = ceiling
            self.panel.update(THERMAL_FADE_MS)
