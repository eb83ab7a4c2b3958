"""Which goes first: the daemon's own timers and descriptors, or D-Bus."""

import time
from functools import partial

from gi.repository import GLib

from ledbld.base.clock import MS, Action

FIRST = GLib.PRIORITY_HIGH
WITH_THE_BUS = GLib.PRIORITY_DEFAULT
LONGEST_RUN_NS = 100 * MS


class Precedence:
    """The daemon's own sources go first, so that busy clients cannot hold up a fade or a reset.

    GLib runs nothing of a lower priority while one of them is ready. Several fades whose writes
    block, or a line that chatters, would so shut out every client and logind for good. When the
    bus has had no turn for `LONGEST_RUN_NS`, they therefore share one with it. A source that
    cannot keep the loop busy by itself is not kept here, and is always `FIRST`.
    """

    def __init__(self) -> None:
        self.priority: int = FIRST
        self._sources: set[int] = set()
        self._next_look_ns = 0
        self._bus_waits = False

    def keep(self, source: int) -> Action:
        """Takes a source that was made with `priority`. Returns what removes it."""
        self._sources.add(source)
        return partial(self._remove, source)

    def forget(self, source: int) -> None:
        """Drops a source that GLib removes by itself."""
        self._sources.discard(source)

    def after_callback(self) -> None:
        if (now_ns := time.monotonic_ns()) < self._next_look_ns:
            return
        self._next_look_ns = now_ns + LONGEST_RUN_NS
        if self._bus_waits:
            self._rank(WITH_THE_BUS)
        else:
            self._bus_waits = True
            GLib.idle_add(self._on_turn, priority=WITH_THE_BUS)

    def _remove(self, source: int) -> None:
        self.forget(source)
        GLib.source_remove(source)

    def _on_turn(self) -> None:
        self._bus_waits = False
        self._rank(FIRST)

    def _rank(self, priority: int) -> None:
        if priority != self.priority:
            self.priority = priority
            for source in self._sources:
                GLib.MainContext.default().find_source_by_id(source).set_priority(priority)
