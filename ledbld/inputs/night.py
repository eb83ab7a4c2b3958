"""A ceiling for the night, by the local time or by a line such as a headlight wire."""

import time
from contextlib import ExitStack
from datetime import datetime
from itertools import count

from ledbld.backend.device_wait import DeviceWarning
from ledbld.backend.ports import DeviceError, InputLine
from ledbld.base.clock import MS, Timer
from ledbld.config import schema
from ledbld.config.constants import Role
from ledbld.inputs.input import Context, Input

MINUTE_S = 60
# A board with no battery starts long before this, until its clock is set.
EARLIEST_TRUE_S = 1_577_836_800
LONGEST_WAIT_S = 26 * 3600


def is_night(wall_s: float, start: str, end: str) -> bool:
    """Returns whether it is night. `start` and `end` are local times, such as "06:30"."""
    if wall_s < EARLIEST_TRUE_S:
        return False
    # The hour that comes twice in autumn must not bring a night back, or take it away.
    while (local := datetime.fromtimestamp(wall_s)).fold:
        wall_s -= MINUTE_S
    now = f"{local.hour:02}:{local.minute:02}"
    return start <= now < end if start < end else not end <= now < start


def next_change_s(wall_s: float, start: str, end: str) -> int:
    """Returns the next dusk or dawn. It tries each minute, and so needs no zone's rules."""
    night = is_night(wall_s, start, end)
    minutes = count(int(wall_s // MINUTE_S + 1) * MINUTE_S, MINUTE_S)
    return next(
        then_s
        for then_s in minutes
        if is_night(then_s, start, end) != night or then_s > wall_s + LONGEST_WAIT_S
    )


class Night(Input[schema.Night]):
    """Tells the panel when it is night. While the line is missing it is day, which is readable."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._held = ExitStack()
        self._line: InputLine | None = None
        self._debounce = Timer(self.clock, self._read_line)
        self._poll = Timer(self.clock, self._poll_line)
        outcome = f"{self.panel.name}: going on with no night"
        self._warning = DeviceWarning(self.clock, self.board.udev_is_busy, outcome)

    def configure(self, config: schema.Night) -> None:
        self._let_go()
        self.config = config
        if config.line:
            self.retry()
        else:
            self._read_clock()

    def retry(self) -> None:
        if not (pin := self.config.line) or self._debounce.pending:
            return
        if not self._line:
            try:
                self._line = self.board.open_input(Role.NIGHT, pin, self._on_edge)
            except DeviceError as error:
                self._fail(error)
                return
            self._held.callback(self._line.close)
        self._read_line()

    def close(self) -> None:
        self._let_go()
        self._warning.clear()
        self.panel.set_night(False)

    def _let_go(self) -> None:
        self._debounce.cancel()
        self._poll.cancel()
        self._held.close()
        self._line = None

    def _read_clock(self) -> None:
        start, end = self.config.from_, self.config.until
        assert start
        assert end
        time.tzset()
        now_s = self.clock.wall_s()
        self._held.pop_all()
        self._held.callback(self.clock.call_at(next_change_s(now_s, start, end), self._read_clock))
        self.panel.set_night(is_night(now_s, start, end))

    def _on_edge(self) -> None:
        # A flash of the headlights changes nothing.
        self._debounce.start(self.config.debounce_ms * MS)

    def _read_line(self) -> None:
        if (active := self._active()) is not None:
            self._warning.clear()
            self.panel.set_night(active)

    def _poll_line(self) -> None:
        if self._active() in (None, self.panel.night):
            self._debounce.cancel()
        elif not self._debounce.pending:
            self._on_edge()

    def _active(self) -> bool | None:
        """Returns whether the line is active, or None if it has gone."""
        if not (self._line and self.config.line):
            return None
        try:
            high = self._line.read()
        except DeviceError as error:
            self._let_go()
            self._fail(error)
            return None
        if not self._line.has_edges:
            self._poll.start(self.panel.config.timing.poll_ms * MS)
        return high != bool(self.config.line.active_low)

    def _fail(self, error: DeviceError) -> None:
        self._warning.report(error)
        self.panel.set_night(False)
