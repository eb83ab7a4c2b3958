"""Alarms by the wall clock, which also ring when it or the time zone is set."""

import ctypes
import logging
import os
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from ledbld.base.clock import Action

log = logging.getLogger(__name__)

ZONE_LINK = Path("/etc/localtime")
MOST_LINKS = 8
# From <sys/timerfd.h> and <sys/inotify.h>. Python has the first only from 3.13.
ABSOLUTE_AND_CANCELLED_WHEN_SET = 1 | 2
IN_CLOSE_WRITE, IN_MOVED_TO, IN_CREATE, IN_DELETE = 0x8, 0x80, 0x100, 0x200
INOTIFY_EVENT = struct.Struct("iIII")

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
    """`watch` is the loop's. One inotify descriptor serves for good, since closing one blocks."""

    def __init__(self, watch: Callable[[int, Action], Action]) -> None:
        self._watch = watch
        self._rings: list[Action] = []
        self._zone_names: set[bytes] = set()
        try:
            self._zone_fd = _checked(_libc.inotify_init1(os.O_CLOEXEC))
        except OSError as error:
            log.warning("A new time zone may be noticed late: %s. Allow inotify.", error.strerror)
        else:
            self._follow_zone_links()
            watch(self._zone_fd, self._on_file_events)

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
        """The zone is a file, or a chain of links to one, any of which may be replaced."""
        path, changes = ZONE_LINK, IN_CLOSE_WRITE | IN_MOVED_TO | IN_CREATE | IN_DELETE
        for _ in range(MOST_LINKS):
            _libc.inotify_add_watch(self._zone_fd, os.fsencode(path.parent), changes)
            self._zone_names.add(os.fsencode(path.name))
            try:
                path = path.parent / path.readlink()
            except OSError:
                break

    def _on_file_events(self) -> None:
        events, names = os.read(self._zone_fd, 65_536), set()
        while events:
            end = INOTIFY_EVENT.size + INOTIFY_EVENT.unpack_from(events)[-1]
            names.add(events[INOTIFY_EVENT.size : end].rstrip(b"\0"))
            events = events[end:]
        # An event with no name tells of others that were lost.
        if names & {b"", *self._zone_names}:
            self._follow_zone_links()
            for ring in list(self._rings):
                ring()
