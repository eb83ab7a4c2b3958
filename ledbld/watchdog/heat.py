"""Records how hot a panel has been, and logs when its derating begins and ends."""

import logging
from typing import NamedTuple

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.watchdog.faults import THERMAL_SENSOR, FaultLog, format_duration

# If derating resumes within this time, its next end is logged only once it has lasted this long.
QUIET_NS = 600 * SECOND


class Heat(NamedTuple):
    """The time for which a thermal ceiling has been in force, and the highest temperature.

    `peak_c` is in whole degrees and never below 0, because GetLifetime's values are unsigned.
    """

    derated_ns: int = 0
    peak_c: int = 0


class HeatLog:
    """Counts a panel's `Heat` over all boots, and reports derating to the journal."""

    def __init__(self, faults: FaultLog, clock: Clock) -> None:
        self.peak_c = 0
        self._faults, self._clock = faults, clock
        self._celsius: float | None = None
        self._derated_ns = 0
        self._derated_since_ns: int | None = None
        self._episode: Heat | None = None
        """From a logged start to its logged end: the derated time before it, and its own peak."""
        self._quiet_until_ns = 0
        self._resumed = False
        self._end_timer = Timer(clock, self._log_end)

    @property
    def derating(self) -> bool:
        return self._derated_since_ns is not None

    @property
    def lifetime(self) -> Heat:
        since_ns = self._derated_since_ns
        running_ns = 0 if since_ns is None else self._clock.now_ns() - since_ns
        return Heat(self._derated_ns + running_ns, self.peak_c)

    def add(self, earlier: Heat) -> None:
        """Adds what an earlier daemon has counted."""
        self._derated_ns += earlier.derated_ns
        self.peak_c = max(self.peak_c, earlier.peak_c)
        if episode := self._episode:
            self._episode = episode._replace(derated_ns=episode.derated_ns + earlier.derated_ns)

    def set_temperature(self, celsius: float | None) -> bool:
        """Takes a reading, or None while there is none. Returns whether it is a new peak."""
        self._celsius, degrees, before = celsius, round(celsius or 0), self.peak_c
        self.peak_c = max(before, degrees)
        if self._episode and degrees > self._episode.peak_c:
            self._episode = self._episode._replace(peak_c=degrees)
        return self.peak_c > before

    def set_derating(self, derating: bool) -> None:
        """Starts or stops counting the derated time."""
        if derating == self.derating:
            return
        self._derated_ns = self.lifetime.derated_ns
        self._derated_since_ns = self._clock.now_ns() if derating else None
        if not derating and self._resumed:
            self._end_timer.start(QUIET_NS)
        elif not derating:
            self._log_end()
        elif self._episode:
            self._end_timer.cancel()
        else:
            self._log_start()

    def close(self) -> None:
        self._end_timer.cancel()

    def _log_start(self) -> None:
        self._resumed = self._clock.now_ns() < self._quiet_until_ns
        self._episode = Heat(self._derated_ns, max(round(self._celsius or 0), 0))
        if self._celsius is not None:
            message = f"thermal derating has begun at {self._celsius:g} °C"
        elif THERMAL_SENSOR in self._faults.active:
            message = "thermal derating has begun, because the temperature sensor has failed"
        else:
            message = "thermal derating continues after the restart"
        self._faults.log_event(logging.WARNING, "derating-began", message)

    def _log_end(self) -> None:
        assert self._episode
        (before_ns, peak_c), self._episode = self._episode, None
        self._quiet_until_ns = self._clock.now_ns() + QUIET_NS
        duration = format_duration(self._derated_ns - before_ns)
        peak = f"; the peak was {peak_c} °C" if peak_c else ""
        message = f"thermal derating has ended after {duration}{peak}"
        self._faults.log_event(logging.INFO, "derating-ended", message)
