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
from typing import Any

import gi
from gi.repository import GLib

from ledbld.base.alarm import Alarms, watch_clock_jumps
from ledbld.base.clock import MS, SECOND, Action

log = logging.getLogger(__name__)

HIGH_PRIORITY = GLib.PRIORITY_HIGH
DBUS_PRIORITY = GLib.PRIORITY_DEFAULT
MAX_DBUS_STARVATION_NS = 100 * MS
# GLib takes a timeout as 32 bits of milliseconds, and poll() as a signed int.
MAX_TIMEOUT_MS = 2**31 - 1


class SourcePriority:
    """Manages the GLib priority of the daemon's own event sources.

    They normally run before D-Bus calls, so that busy clients cannot delay a fade or a reset. But
    GLib dispatches nothing of a lower priority while one of them is ready. Several fades whose
    writes block, or a chattering GPIO line, would therefore starve every client and logind
    indefinitely. So if an idle source at the D-Bus priority (the probe) has not run for
    `MAX_DBUS_STARVATION_NS`, the sources drop to that priority until it has.

    A source that cannot keep the loop busy by itself is not registered here, and always has
    `HIGH_PRIORITY`.
    """

    def __init__(self) -> None:
        self.priority: int = HIGH_PRIORITY
        self._ids: set[int] = set()
        self._next_check_ns = 0
        self._probe_pending = False

    def add(self, source: int) -> Action:
        """Registers a source created with `self.priority`. Returns a function that removes it."""
        self._ids.add(source)
        return partial(self._remove, source)

    def forget(self, source: int) -> None:
        """Unregisters a source that GLib removes by itself."""
        self._ids.discard(source)

    def after_callback(self) -> None:
        """Checks for starvation, at most once every `MAX_DBUS_STARVATION_NS`."""
        if (now_ns := time.monotonic_ns()) < self._next_check_ns:
            return
        self._next_check_ns = now_ns + MAX_DBUS_STARVATION_NS
        if self._probe_pending:
            # The probe from the previous check has not run, so D-Bus is being starved too.
            self._set_priority(DBUS_PRIORITY)
        else:
            self._probe_pending = True
            GLib.idle_add(self._on_probe, priority=DBUS_PRIORITY)

    def _remove(self, source: int) -> None:
        self.forget(source)
        GLib.source_remove(source)

    def _on_probe(self) -> None:
        self._probe_pending = False
        self._set_priority(HIGH_PRIORITY)

    def _set_priority(self, priority: int) -> None:
        if priority != self.priority:
            self.priority = priority
            for source in self._ids:
                GLib.MainContext.default().find_source_by_id(source).set_priority(priority)


class Timeout:
    """A one-shot timeout of any length. A long one is a chain of GLib timeouts."""

    def __init__(
        self,
        sources: SourcePriority,
        delay_ms: int,
        action: Action,
        dispatch: Callable[[Action, bool], bool],
    ) -> None:
        self._sources = sources
        self._remaining_ms = delay_ms
        self._action = action
        self._dispatch = dispatch
        self._add_source()

    def cancel(self) -> None:
        self._remove_source()

    def _add_source(self) -> None:
        delay_ms = min(self._remaining_ms, MAX_TIMEOUT_MS)
        self._remaining_ms -= delay_ms
        self._source = GLib.timeout_add(delay_ms, self._fire, priority=self._sources.priority)
        self._remove_source = self._sources.add(self._source)

    def _fire(self) -> bool:
        self._sources.forget(self._source)
        action = self._add_source if self._remaining_ms else self._action
        return self._dispatch(action, GLib.SOURCE_REMOVE)


def _unix_functions() -> tuple[Any, Any]:
    """Returns the GLib functions that watch a file descriptor and a signal.

    GLib 2.80 added them to the GLibUnix namespace, and 2.88 removed them from the GLib namespace.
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
    """The main loop, which runs every callback on one thread. It implements `WallClock`.

    GLib silently removes a source whose callback raises an exception. This class keeps the source,
    logs the exception, and sets `healthy` to False.
    """

    def __init__(self) -> None:
        self.healthy = True
        self._main = GLib.MainLoop()
        self._sources = SourcePriority()

    now_ns = staticmethod(time.monotonic_ns)

    wall_s = staticmethod(time.time)

    def call_at(self, wall_s: int, action: Action) -> Action:
        return self._alarms.call_at(wall_s, action)

    @cached_property
    def _alarms(self) -> Alarms:
        return Alarms(self.watch, self.call)

    def on_clock_jump(self, action: Action) -> None:
        """Runs `action` whenever the system resumes from a suspend, or its clock is set."""
        watch_clock_jumps(self.watch, action)

    def sleep(self, delay_ns: int) -> None:
        if delay_ns > 0:
            time.sleep(delay_ns / SECOND)

    def run(self) -> None:
        self._main.run()

    def quit(self) -> None:
        self._main.quit()

    def call_later(self, delay_ns: int, action: Action) -> Action:
        delay_ms = max(0, -(-delay_ns // MS))
        return Timeout(self._sources, delay_ms, action, self._dispatch).cancel

    def call_from_thread(self, action: Action) -> None:
        """Runs `action` on the main loop. This is the only thread-safe method."""
        GLib.idle_add(self._dispatch, action, GLib.SOURCE_REMOVE, priority=HIGH_PRIORITY)

    def watch(self, fd: int, action: Action) -> Action:
        """Runs `action` whenever `fd` is readable, has hung up or has an error.

        Returns a function that removes the watch.
        """
        return self._watch(fd, GLib.IOCondition.IN | GLib.IOCondition.HUP, action)

    def watch_attribute(self, fd: int, action: Action) -> Action:
        """Runs `action` whenever a sysfs or procfs file signals a change with POLLPRI."""
        return self._watch(fd, GLib.IOCondition.PRI, action)

    def _watch(self, fd: int, condition: Any, action: Action) -> Action:
        source = watch_fd(
            self._sources.priority,
            fd,
            condition | GLib.IOCondition.ERR,
            lambda _fd, _condition: self._dispatch(action, GLib.SOURCE_CONTINUE),
        )
        return self._sources.add(source)

    def on_mount(self, action: Action) -> None:
        """Runs `action` whenever a file system has been mounted or unmounted."""
        with suppress(OSError):
            self.watch_attribute(os.open("/proc/self/mountinfo", os.O_RDONLY), action)

    def on_signal(self, number: int, action: Action) -> None:
        """Unblocks a signal and runs `action` on each delivery, including a pending one."""
        watch_signal(HIGH_PRIORITY, number, self._dispatch, action, GLib.SOURCE_CONTINUE)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])

    def call(self, action: Action) -> None:
        """Runs `action` now, with the same exception handling as the loop's own callbacks."""
        try:
            action()
        except Exception:
            self.healthy = False
            log.exception("Internal error")

    def _dispatch(self, action: Action, keep_source: bool) -> bool:
        self.call(action)
        self._sources.after_callback()
        return keep_source


class Worker:
    """A thread for jobs that may block. A job that hangs does not prevent the process's exit."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._jobs: queue.SimpleQueue[Action | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, daemon=True)

    def submit(self, job: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Queues `job`. `done` is called on the main loop with its result or its exception."""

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
        """Ends the thread after the queued jobs, and waits up to `wait_s` for that."""
        self._jobs.put(None)
        if self._thread.ident is not None:
            self._thread.join(wait_s)

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
