"""Descriptors that become readable at a time of the wall clock, and when that is changed."""

import ctypes
import os
import time
from pathlib import Path

ZONE_LINK = Path("/etc/localtime")
MOST_LINKS = 8
# From <sys/timerfd.h> and <sys/inotify.h>. Python has the first only from 3.13.
ABSOLUTE_AND_CANCELLED_WHEN_SET = 1 | 2
IN_CLOSE_WRITE, IN_MOVED_TO, IN_CREATE, IN_DELETE = 0x8, 0x80, 0x100, 0x200

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def open_timer(wall_s: int) -> int:
    fd = _checked(_libc.timerfd_create(time.CLOCK_REALTIME, os.O_CLOEXEC))
    # On a 32-bit system only this one outlasts 2038.
    wide = getattr(_libc, "__timerfd_settime64", None)
    interval_and_time = ((ctypes.c_int64 if wide else ctypes.c_long) * 4)(0, 0, wall_s, 0)
    settime = wide or _libc.timerfd_settime
    _checked(settime(fd, ABSOLUTE_AND_CANCELLED_WHEN_SET, interval_and_time, None))
    return fd


def open_zone_watch() -> int:
    """The zone is a file, or a chain of links to one, any of which may be replaced."""
    fd = _checked(_libc.inotify_init1(os.O_CLOEXEC))
    path = ZONE_LINK
    for _ in range(MOST_LINKS):
        changes = IN_CLOSE_WRITE | IN_MOVED_TO | IN_CREATE | IN_DELETE
        _libc.inotify_add_watch(fd, os.fsencode(path.parent), changes)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return fd
