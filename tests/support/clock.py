"""A virtual clock, and a wrapper that simulates a busy host."""

from contextlib import contextmanager
from heapq import heappop, heappush
from itertools import count

from ledbld.base.clock import MS


class VirtualClock:
    """Implements the daemon's `Clock`. Time passes only in `advance` and `sleep`."""

    def __init__(self):
        self._now_ns = 0
        self._queue = []
        self._pending = {}
        self._ids = count()
        self._began_s = 0
        self._alarms = {}

    def wall_s(self):
        return self._began_s + self._now_ns / 1e9

    def call_at(self, wall_s, action):
        def cancel():
            del self._alarms[ring]
            stop()

        def ring():
            del self._alarms[ring]
            action()

        stop = self._alarms[ring] = self.call_later(
            round((wall_s - self.wall_s()) * 1e9) + 999, ring
        )
        return cancel

    def set_wall(self, wall_s):
        self._began_s = wall_s - self._now_ns / 1e9
        for ring, stop in list(self._alarms.items()):
            stop()
            ring()

    def now_ns(self):
        return self._now_ns

    def call_later(self, delay_ns, action):
        timer = next(self._ids)
        self._pending[timer] = action
        heappush(self._queue, (self._now_ns + delay_ns, timer))
        # Cancelling twice raises. GLib would print a warning.
        return lambda: self._pending.pop(timer)

    def sleep(self, delay_ns):
        self._now_ns += max(delay_ns, 0)

    @property
    def pending_timers(self):
        return len(self._pending)

    def advance(self, ms, until=lambda: False):
        """Runs the timers of the next `ms`. Stops early and returns True once `until()` is true."""
        end_ns = self._now_ns + round(ms * MS)
        while not until():
            if not self._queue or self._queue[0][0] > end_ns:
                self._now_ns = max(self._now_ns, end_ns)
                return False
            due_ns, timer = heappop(self._queue)
            if action := self._pending.pop(timer, None):
                self._now_ns = max(self._now_ns, due_ns)
                action()
        return True


class BusyHost:
    """Wraps a clock. If `stall_ms` is set, each reading of the time first sleeps `stall_ms()`."""

    def __init__(self, clock):
        self.stall_ms = None
        self._clock = clock
        self._process = object()
        self._due_while_frozen = None

    @contextmanager
    def frozen(self):
        """Holds every timer back until the end of the context, as a suspend does."""
        self._due_while_frozen = []
        yield
        due, self._due_while_frozen = self._due_while_frozen, None
        for arm in due:
            arm(0)

    def end_process(self):
        """Makes every pending timer do nothing, since a daemon that has exited has none."""
        self._process = object()

    def call_later(self, delay_ns, action):
        process, cancels = self._process, []

        def arm(delay_ns):
            cancels.append(self._clock.call_later(delay_ns, fire))

        def fire():
            if self._due_while_frozen is not None:
                self._due_while_frozen.append(arm)
                cancels.append(lambda: self._due_while_frozen.remove(arm))
            elif process is self._process:
                action()

        arm(delay_ns)
        return lambda: cancels[-1]()

    def now_ns(self):
        if self.stall_ms:
            self._clock.sleep(round(self.stall_ms() * MS))
        return self._clock.now_ns()

    def __getattr__(self, name):
        return getattr(self._clock, name)
