"""Night mode, switched by the local time or by a GPIO line such as a headlight wire."""

import time
from contextlib import ExitStack
from datetime import datetime
from itertools import count

from ledbld.backend.device_wait import DeviceWarning
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import MS
from ledbld.config import schema
from ledbld.config.constants import Role
from ledbld.inputs.input import Input, InputContext
from ledbld.inputs.line_filter import LineFilter

MINUTE_S = 60
# 2020-01-01. A board without an RTC battery reports an earlier time until its clock is set.
MIN_VALID_TIME_S = 1_577_836_800
MAX_WAIT_S = 26 * 3600


def is_night(wall_s: float, start: str, end: str) -> bool:
    """Returns whether it is night. `start` and `end` are local times, such as "06:30"."""
    if wall_s < MIN_VALID_TIME_S:
        return False
    # The hour that repeats when daylight saving time ends must not restart or undo a night.
    while (local := datetime.fromtimestamp(wall_s)).fold:
        wall_s -= MINUTE_S
    now = f"{local.hour:02}:{local.minute:02}"
    return start <= now < end if start < end else not end <= now < start


def next_change_s(wall_s: float, start: str, end: str) -> int:
    """Returns the time at which the night next begins or ends.

    It tests each minute in turn, so it needs no knowledge of the time zone's rules.
    """
    night = is_night(wall_s, start, end)
    minutes = count(int(wall_s // MINUTE_S + 1) * MINUTE_S, MINUTE_S)
    return next(
        then_s
        for then_s in minutes
        if is_night(then_s, start, end) != night or then_s > wall_s + MAX_WAIT_S
    )


class NightInput(Input[schema.Night]):
    """Reports day and night to the panel. A missing line means day, so the screen is readable."""

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self.ready = False
        self._cleanup = ExitStack()
        self._filter: LineFilter | None = None
        outcome = f"{self.panel.name}: continuing without night mode"
        self._warning = DeviceWarning(self.clock, self.board.udev_is_busy, outcome)

    def configure(self, config: schema.Night) -> None:
        self._release()
        self.config = config
        if config.line:
            # A changed ceiling need not wait for the line to be sampled again.
            self.panel.set_night(self.panel.night)
            self.retry()
        else:
            self._schedule()

    def retry(self) -> None:
        if not (pin := self.config.line):
            return
        if not self._filter:
            try:
                line = self.board.open_input(Role.NIGHT, pin, self._on_edge)
            except DeviceError as error:
                self._on_error(error)
                return
            times_ns = self.config.debounce_ms * MS, self.panel.config.timing.poll_ms * MS
            self._filter = LineFilter(line, self.clock, *times_ns, self._on_level, self._on_error)
            self._cleanup.callback(self._filter.close)
        self._filter.check()

    def close(self) -> None:
        self._release()
        self._warning.clear()
        self.panel.set_night(False)

    def _release(self) -> None:
        self._cleanup.close()
        self._filter = None

    def _schedule(self) -> None:
        """Applies the night's times, and sets an alarm for the next change."""
        start, end = self.config.from_, self.config.until
        assert start
        assert end
        time.tzset()
        now_s = self.clock.wall_s()
        self._cleanup.pop_all()
        self._cleanup.callback(self.clock.call_at(next_change_s(now_s, start, end), self._schedule))
        self._report(is_night(now_s, start, end))

    def _on_edge(self) -> None:
        if self._filter:
            self._filter.check()

    def _on_level(self, high: bool) -> None:
        assert self.config.line
        self._warning.clear()
        self._report(high != bool(self.config.line.active_low))

    def _on_error(self, error: DeviceError) -> None:
        self._release()
        self._warning.report(error)
        self._report(False)

    def _report(self, night: bool) -> None:
        self.panel.set_night(night)
        if not self.ready:
            self.ready = True
            self.on_ready()
