"""Alarms by the wall clock, which also ring when it or the time zone is set."""

import ctypes
import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gi.repository import Gio, GLib

from ledbld.base.clock import Action

log = logging.getLogger(__name__)

ZONE_LINK = Path("/etc/localtime")
MOST_LINKS = 8
# From <sys/timerfd.h>. Python has timerfd only from 3.13.
ABSOLUTE_AND_CANCELLED_WHEN_SET = 1 | 2

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _open_timer(wall_s: int) -> int:
    fd = _checked(_libc.timerfd_create(time.CLOCK_REALTIME, os.O_CLOEXEC))
    # On a 32-bit system only this one outlasts 2038.
    wide = getattr(_libc, "__timerfd_settime64", None)
    interval_and_time = ((ctypes.c_int64 if wide else ctypes.c_long) * 4)(0, 0, wall_s, 0)
    settime = wide or _libc.timerfd_settime
    _checked(settime(fd, ABSOLUTE_AND_CANCELLED_WHEN_SET, interval_and_time, None))
    return fd


class Alarms:
    """The alarms of one loop. `watch` and `guard` are that loop's."""

    def __init__(
        self, watch: Callable[[int, Action], Action], guard: Callable[[Action], None]
    ) -> None:
        self._watch = watch
        self._guard = guard
        self._rings: list[Action] = []
        self._monitors: dict[Path, Any] = {}
        self._follow_zone_links()

    def call_at(self, wall_s: int, action: Action) -> Action:
        def ring() -> None:
            waiting.close()
            action()

        waiting, fd = ExitStack(), _open_timer(wall_s)
        waiting.callback(os.close, fd)
        waiting.callback(self._watch(fd, ring))
        self._rings.append(ring)
        waiting.callback(self._rings.remove, ring)
        return waiting.close

    def _follow_zone_links(self) -> None:
        """Watches the zone's file, and each link that leads to it. Any of them may be replaced."""
        path = ZONE_LINK
        for _ in range(MOST_LINKS):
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
            log.warning("A new time zone may be noticed late: %s. Allow inotify.", error.message)
            return
        monitor.connect("changed", lambda *_: self._guard(self._on_new_zone))
        self._monitors[path] = monitor

    def _on_new_zone(self) -> None:
        self._follow_zone_links()
        for ring in list(self._rings):
            ring()
