"""Timers beyond the 49.7 days that a GLib timeout can hold."""

import pytest
from gi.repository import GLib

from ledbld.base.clock import MS, SECOND
from ledbld.base.loop import Loop

DAY_NS = 86_400 * SECOND


@pytest.fixture
def timeouts(monkeypatch):
    """The milliseconds of each GLib timeout. GLib checks the value, but does not wait."""
    requested, timeout_add = [], GLib.timeout_add

    def without_waiting(delay_ms, callback, **options):
        GLib.source_remove(timeout_add(delay_ms, callback, **options))
        requested.append(delay_ms)
        return timeout_add(0, callback, **options)

    monkeypatch.setattr(GLib, "timeout_add", without_waiting)
    return requested


def run_pending():
    while GLib.MainContext.default().iteration(False):
        pass


@pytest.mark.parametrize("delay_ns", [0, 1, 2**31 * MS, 2**32 * MS - 1, 3650 * DAY_NS + 1])
def test_a_timer_fires_once_and_never_early(timeouts, delay_ns):
    fired_ns = []
    Loop().call_later(delay_ns, lambda: fired_ns.append(sum(timeouts) * MS))
    run_pending()
    assert len(fired_ns) == 1
    assert delay_ns <= fired_ns[0] < delay_ns + MS


@pytest.mark.parametrize("elapsed_timeouts", [0, 3])
def test_a_long_timer_can_be_cancelled_at_any_time(timeouts, elapsed_timeouts):
    fired = []
    cancel = Loop().call_later(1000 * DAY_NS, lambda: fired.append(True))
    while len(timeouts) <= elapsed_timeouts:
        GLib.MainContext.default().iteration(True)
    cancel()
    run_pending()
    assert (fired, len(timeouts)) == ([], elapsed_timeouts + 1)


def test_a_delay_beyond_64_bits_is_accepted():
    fired = []
    cancel = Loop().call_later(10**30, lambda: fired.append(True))
    run_pending()
    cancel()
    assert not fired
