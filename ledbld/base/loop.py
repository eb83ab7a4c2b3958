"""The GLib main loop: the real clock, file descriptors, signals and worker threads."""

import logging
import os
import queue
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import gi
from gi.repository import GLib

from ledbld.base.clock import MS, SECOND, Action

if TYPE_CHECKING:
    from ledbld.base.alarm import Alarms

log = logging.getLogger(__name__)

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


def _unix_functions() -> tuple[Any, Any]:
    """Returns GLib's functions that watch a descriptor and a signal.

    GLib 2.80 gave them a namespace of their own, and 2.88 took them out of the old one.
    """
    try:
        gi.require_version("GLibUnix", "2.0")
        from gi.repository import GLibUnix

        return GLibUnix.fd_add_full, getattr(
            GLibUnix, "signal_add", None
        ) or GLibUnix.signal_add_full
    except (ValueError, ImportError, AttributeError):
        return GLib.unix_fd_add_full, GLib.unix_signal_add


watch_fd, watch_signal = _unix_functions()


class Loop:
    """Runs every callback on one thread.

    GLib drops a source whose callback raises, and carries on in silence. Here the source stays,
    the exception is logged, and `healthy` turns false.
    """

    def __init__(self) -> None:
        self.healthy = True
        self._main = GLib.MainLoop()
        self._precedence = Precedence()

    now_ns = staticmethod(time.monotonic_ns)

    wall_s = staticmethod(time.time)

    def call_at(self, wall_s: int, action: Action) -> Action:
        return self._alarms.call_at(wall_s, action)

    @cached_property
    def _alarms(self) -> "Alarms":
        # Only a night by the clock needs it, and ctypes with it.
        from ledbld.base.alarm import Alarms

        return Alarms(self.watch, self.call)

    def sleep(self, delay_ns: int) -> None:
        if delay_ns > 0:
            time.sleep(delay_ns / SECOND)

    def run(self) -> None:
        self._main.run()

    def quit(self) -> None:
        self._main.quit()

    def call_later(self, delay_ns: int, action: Action) -> Action:
        def fire() -> bool:
            self._precedence.forget(source)
            return self._dispatch(action, GLib.SOURCE_REMOVE)

        source = GLib.timeout_add(-(-delay_ns // MS), fire, priority=self._precedence.priority)
        return self._precedence.keep(source)

    def call_from_thread(self, action: Action) -> None:
        """Runs `action` on the loop. Another thread may call no other method."""
        GLib.idle_add(self._dispatch, action, GLib.SOURCE_REMOVE, priority=FIRST)

    def watch(self, fd: int, action: Action) -> Action:
        """Runs `action` whenever `fd` is readable or broken. Returns what ends the watch."""
        return self._watch(fd, GLib.IOCondition.IN | GLib.IOCondition.HUP, action)

    def watch_attribute(self, fd: int, action: Action) -> Action:
        """Runs `action` whenever a kernel file that is always readable announces a change."""
        return self._watch(fd, GLib.IOCondition.PRI, action)

    def _watch(self, fd: int, condition: Any, action: Action) -> Action:
        source = watch_fd(
            self._precedence.priority,
            fd,
            condition | GLib.IOCondition.ERR,
            lambda _fd, _condition: self._dispatch(action, GLib.SOURCE_CONTINUE),
        )
        return self._precedence.keep(source)

    def on_mount(self, action: Action) -> None:
        """Runs `action` whenever a file system has been mounted or unmounted."""
        with suppress(OSError):
            self.watch_attribute(os.open("/proc/self/mountinfo", os.O_RDONLY), action)

    def on_signal(self, number: int, action: Action) -> None:
        """Runs `action` at each such signal, also for one that has been blocked until now."""
        watch_signal(FIRST, number, self._dispatch, action, GLib.SOURCE_CONTINUE)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])

    def call(self, action: Action) -> None:
        """Runs `action` now, under the same guard as the loop's own callbacks."""
        try:
            action()
        except Exception:
            self.healthy = False
            log.exception("Internal error")

    def _dispatch(self, action: Action, keep_source: bool) -> bool:
        self.call(action)
        self._precedence.after_callback()
        return keep_source


class Worker:
    """A thread for jobs that may block. It does not hold up the exit, even if a job hangs."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._jobs: queue.SimpleQueue[Action | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Calls `done` on the loop with the job's result, or with the exception that it raised."""

        def run() -> None:
            try:
                result = job()
            except Exception as error:
                result = error
            self._loop.call_from_thread(lambda: done(result))

        if self._thread.ident is None:
            self._thread.start()
        self._jobs.put(run)

    def close(self, wait_s: float = 0) -> None:
        self._jobs.put(None)
        if self._thread.ident is not None:
            self._thread.join(wait_s)

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
