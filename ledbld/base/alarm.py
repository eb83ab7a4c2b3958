"""Wall-clock alarms, which also fire when the system time or the time zone is changed."""

import ctypes
import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from gi.repository import Gio, GLib

from ledbld.base.clock import Action

log = logging.getLogger(__name__)

LOCALTIME = Path("/etc/localtime")
MAX_SYMLINKS = 8
YEAR_S = 365 * 24 * 3600
# TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, from <sys/timerfd.h>. Python only has its own timerfd
# functions from 3.13.
TFD_FLAGS = 1 | 2

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    """Returns the result of a libc call, or raises OSError if the call failed."""
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _open_timer(wall_s: int) -> int:
    """Returns a timerfd that expires at the Unix time `wall_s`, or when the clock is set."""
    fd = _checked(_libc.timerfd_create(time.CLOCK_REALTIME, os.O_CLOEXEC))
    # On a 32-bit system only the 64-bit variant works beyond 2038.
    settime64 = getattr(_libc, "__timerfd_settime64", None)
    itimerspec = ((ctypes.c_int64 if settime64 else ctypes.c_long) * 4)(0, 0, wall_s, 0)
    settime = settime64 or _libc.timerfd_settime
    _checked(settime(fd, TFD_FLAGS, itimerspec, None))
    return fd


def watch_clock_jumps(watch: Callable[[int, Action], Action], action: Action) -> None:
    """Implements `Loop.on_clock_jump`. The kernel treats a resume as a change of the clock."""

    def fire() -> None:
        # The next timer comes first, so that no jump falls between the two.
        watch_clock_jumps(watch, action)
        unwatch()
        os.close(fd)
        action()

    # The kernel may have been built without CONFIG_TIMERFD.
    with suppress(OSError):
        fd = _open_timer(int(time.time()) + YEAR_S)
        unwatch = watch(fd, fire)


class Alarms:
    """The alarms of one main loop. `watch` is its `Loop.watch`, and `guard` its `Loop.call`."""

    def __init__(
        self, watch: Callable[[int, Action], Action], guard: Callable[[Action], None]
    ) -> None:
        self._watch = watch
        self._guard = guard
        self._pending: list[Action] = []
        self._monitors: dict[Path, Any] = {}
        self._watch_zone_links()

    def call_at(self, wall_s: int, action: Action) -> Action:
        """Implements `WallClock.call_at`."""

        def fire() -> None:
            cleanup.close()
            action()

        cleanup, fd = ExitStack(), _open_timer(wall_s)
        cleanup.callback(os.close, fd)
        cleanup.callback(self._watch(fd, fire))
        self._pending.append(fire)
        cleanup.callback(self._pending.remove, fire)
        return cleanup.close

    def _watch_zone_links(self) -> None:
        """Watches the time zone file and each symlink that leads to it, as any may be replaced."""
        path = LOCALTIME
        for _ in range(MAX_SYMLINKS):
            # Gio would poll for a directory that is missing.
            if path not in self._monitors and path.parent.is_dir():
                self._monitor(path)
            try:
                path = path.parent / path.readlink()
            except OSError:
                break

    def _monitor(self, path: Path) -> None:
        try:
            monitor = Gio.File.new_for_path(str(path)).monitor_file(Gio.FileMonitorFlags.NONE)
        except GLib.Error as error:
            log.warning("Cannot watch for time zone changes: %s. Enable inotify.", error.message)
            return
        monitor.connect("changed", lambda *_: self._guard(self._on_zone_changed))
        self._monitors[path] = monitor

    def _on_zone_changed(self) -> None:
        self._watch_zone_links()
        for fire in list(self._pending):
            fire()
